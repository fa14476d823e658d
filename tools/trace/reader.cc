#include "tools/trace/reader.h"

#include "tools/trace/formats.h"
#include "tools/trace/refusal.h"

namespace tierfs::trace {

Result<std::unique_ptr<Reader>> Reader::Open(const std::filesystem::path& file, std::string_view columns) {
  Columns mapping = TRY(Columns::Parse(columns));
  Lines lines = TRY(Lines::Open(file));
  std::string_view first;
  while (Trim(first).empty()) {
    if (!TRY(lines.Next(first)))
      return lines.At(0, Refusal("the file is empty; record a trace with --trace"));
  }
  lines.Repeat();
  if (!IsFioBanner(first)) return OpenCsv(std::move(lines), std::move(mapping));
  if (mapping.foreign) return lines.At(0, Refusal("this is one of fio's I/O logs; leave out --columns"));
  return OpenFioLog(std::move(lines));
}

Result<> CheckLimits(const Access& access) {
  constexpr double kMostSeconds = 1e9;
  constexpr uint64_t kLargestRequestBytes = uint64_t{1} << 40U;
  if (access.seconds > kMostSeconds || access.duration_seconds > kMostSeconds) {
    return Refusal("a time is over 30 years; mend the row, or give its unit, as in --columns time=time:us");
  }
  if (access.size > kLargestRequestBytes) return Refusal("the size is over 1 TiB; mend or remove the row");
  if (access.offset > INT64_MAX - access.size) {
    return Refusal("the request ends beyond the largest possible file; mend or remove the row");
  }
  return {};
}

}  // namespace tierfs::trace

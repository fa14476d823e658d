#include "tools/simulator/survey.h"

#include <fmt/core.h>

#include <bit>

#include "base/units.h"
#include "tools/trace/read_ahead.h"

namespace tierfs::simulator {
namespace {

static_assert(Survey::kMostFiles + 1 < (uint64_t{1} << SegmentKey::kFileBits));

bool IsStream(const std::filesystem::path& file) {
  std::error_code error;
  const std::filesystem::file_status found = status(file, error);
  return is_fifo(found) || is_socket(found) || is_character_file(found);
}

}  // namespace

Result<Survey> Survey::Of(Source source, bool with_future) {
  Survey survey(std::move(source));
  if (IsStream(survey.source_.file))
    return survey.Refuse(
        "a trace is read more than once, so it cannot be a pipe or a device; save it to a file");
  const auto reader = trace::ReadAhead(TRY(trace::Reader::Open(survey.source_.file, survey.source_.columns)));
  TracedFile* file = nullptr;
  for (trace::Access access; TRY(reader->Next(access)); ++survey.requests_) {
    TRY(survey.Check(access, reader->line()));
    survey.NoteTimes(access, reader->line());
    if (file == nullptr || file->path != access.path) file = &survey.Enter(access.path);
    if (survey.files_.size() > kMostFiles)
      return survey.Refuse(fmt::format("it names over {} files; simulate a part of it", kMostFiles));
    survey.Note(*file, access);
    if (with_future && !survey.future_.Add(file->id, access)) {
      return survey.Refuse(
          fmt::format("--eviction optimal and --compare look ahead over at most {} uses of {} segments; "
                      "leave them out, or simulate a part of it",
                      Future::kMostUses, Future::kMostSegments));
    }
  }
  return survey;
}

Result<> Survey::Check(const trace::Access& access, uint64_t line) const {
  if (access.size <= kMostRequestBytes && access.offset <= kMostFileBytes - access.size) return {};
  const bool too_long = access.size > kMostRequestBytes;
  return Refuse(fmt::format("line {}: the request {} {}; check the unit of its {}", line,
                            too_long ? "is longer than" : "ends beyond",
                            FormatSize(too_long ? kMostRequestBytes : kMostFileBytes),
                            too_long ? "size" : "offset"));
}

void Survey::NoteTimes(const trace::Access& access, uint64_t line) {
  // Requests are recorded as they end, and threads may overtake each other on the way.
  constexpr double kSlackSeconds = 1;
  if (requests_ == 0) first_seconds_ = access.seconds;
  if (unordered_line_ == 0 && access.seconds + access.duration_seconds + kSlackSeconds < latest_seconds_)
    unordered_line_ = line;
  latest_seconds_ = std::max(latest_seconds_, access.seconds);
  has_durations_ = has_durations_ || access.duration_seconds > 0;
}

std::vector<std::string> Survey::Cautions() const {
  std::vector<std::string> cautions;
  if (unordered_line_ != 0) {
    cautions.push_back(
        fmt::format("{}: line {}: the time goes back, and rows are replayed in the order that they have; "
                    "sort them by time",
                    source_.file.native(), unordered_line_));
  }
  if (!has_durations_ && latest_seconds_ > first_seconds_) {
    cautions.push_back(fmt::format(
        "{} has no durations, so what its job waited for storage counts as computation; record on fast "
        "storage, or with --trace",
        source_.file.native()));
  }
  return cautions;
}

TracedFile& Survey::Enter(std::string_view path) {
  if (const FileId id = Find(path); id != metad::kNoFile) return files_[id - 1];
  TracedFile& file = files_.emplace_back(TracedFile{.id = files_.size() + 1, .path = std::string(path)});
  by_path_.emplace(file.path, file.id);
  return file;
}

void Survey::Note(TracedFile& file, const trace::Access& access) const {
  const Range range{access.offset, access.offset + access.size};
  file.last_request = requests_;
  if (range.empty()) return;
  file.final_bytes = std::max(file.final_bytes, range.end);
  if (access.op == trace::Access::Op::kRead) {
    if (!file.written.Contains(range)) file.first_bytes = std::max(file.first_bytes, range.end);
    return;
  }
  file.last_write = requests_;
  const Range before = file.written.empty() ? range : file.written;
  file.written = {std::min(before.begin, range.begin), std::max(before.end, range.end)};
}

uint64_t Survey::FootprintBytes() const {
  uint64_t bytes = 0;
  for (const auto& [key, uses] : future_.segments()) {
    const uint64_t rest = files_[key.file() - 1].final_bytes - (key.index() * kSegmentBytes);
    bytes += std::bit_ceil(std::clamp(rest, kPageBytes, kSegmentBytes));
  }
  return bytes;
}

FileId Survey::Find(std::string_view path) const {
  const auto found = by_path_.find(absl::string_view(path.data(), path.size()));
  return found == by_path_.end() ? metad::kNoFile : found->second;
}

Error Survey::Refuse(std::string_view cause_and_remedy) const {
  return Explained(EINVAL, fmt::format("{}: {}", source_.file.native(), cause_and_remedy));
}

}  // namespace tierfs::simulator

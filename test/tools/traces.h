#pragma once

#include <fmt/core.h>
#include <gmock/gmock.h>

#include <string>
#include <vector>

#include "test/support/files.h"
#include "tools/trace/reader.h"

namespace tierfs::test {

using Rows = std::vector<std::string>;

// Each row as "time op path offset size", with the duration and thread if it has them.
inline Result<Rows> ReadTraceFile(const Path& file, std::string_view columns = {}) {
  const std::unique_ptr<trace::Reader> reader = TRY(trace::Reader::Open(file, columns));
  Rows rows;
  for (trace::Access row; TRY(reader->Next(row));) {
    rows.push_back(fmt::format("{} {} {} {} {}", row.seconds, row.op == trace::Access::Op::kRead ? "R" : "W",
                               row.path, row.offset, row.size));
    if (row.duration_seconds != 0 || row.thread != 0) {
      rows.back() += fmt::format(" {} {}", row.duration_seconds, row.thread);
    }
  }
  return rows;
}

// A refusal becomes the one row, so that a comparison shows it.
inline Rows RowsOf(std::string_view text, std::string_view columns = {}) {
  const TempDir folder(TempDir::kMemory);
  WriteFile(folder / "t.csv", text);
  const Result<Rows> rows = ReadTraceFile(folder / "t.csv", columns);
  if (rows) return *rows;
  return {(rows.code() == EINVAL ? "refused: " : "failed: ") + rows.error().Message()};
}

inline auto IsRefusal(const std::string& phrase) {
  return testing::ElementsAre(testing::AllOf(testing::StartsWith("refused: "), testing::HasSubstr(phrase),
                                             testing::Not(testing::HasSubstr("\n"))));
}

}  // namespace tierfs::test

#pragma once

#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/env/clock.h"
#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "base/result.h"
#include "base/system/fd.h"
#include "fs/tracing/access.h"

namespace tierfs::trace {

// Writes accesses to a CSV file. Callers only queue them, and a thread of its own formats and writes. No row
// is ever skipped: a full queue makes callers wait, and a file that fails or stalls ends the trace, which
// `failure` then says. Safe for concurrent use.
class Recorder {
 public:
  // A path, ready to be written.
  using Name = std::shared_ptr<const std::string>;

  struct Row {
    Instant start;
    Instant end;
    Access::Op op = Access::Op::kRead;
    uint32_t thread = 0;
    Name name;
    uint64_t offset = 0;
    uint64_t size = 0;
  };

  // Replaces what `file` holds. Times count from now. Nobody waits for the file for longer than `patience`.
  static Result<std::unique_ptr<Recorder>> Open(const std::filesystem::path& file,
                                                Duration patience = std::chrono::seconds(10));
  // Writes what is queued.
  ~Recorder();

  static Name NameOf(std::string_view path);

  void Add(Row row);
  // Returns once the file has the rows that were added before, or the trace has failed.
  void Flush();

  // Why the trace ends early, with the remedy.
  [[nodiscard]] std::optional<std::string> failure() const;
  [[nodiscard]] const std::filesystem::path& path() const { return path_; }

 private:
  Recorder(std::filesystem::path path, Fd file, Duration patience);

  void Run();
  Result<> WriteRows(std::vector<Row>& rows);
  Result<> WriteWhole(std::string_view text);
  // Needs `mutex_`.
  void Fail(const Error& cause) REQUIRES(mutex_);

  const std::filesystem::path path_;
  const Fd file_;
  const Duration patience_;
  const Instant start_ = Clock::Now();
  uint64_t file_bytes_ = 0;  // The writer's own.

  mutable Mutex mutex_;
  Condition work_;
  Condition progress_;
  std::vector<Row> queue_ PROTECTED_BY(mutex_);
  uint64_t rows_added_ PROTECTED_BY(mutex_) = 0;
  uint64_t rows_written_ PROTECTED_BY(mutex_) = 0;
  bool hurried_ PROTECTED_BY(mutex_) = false;
  bool ending_ PROTECTED_BY(mutex_) = false;
  std::optional<std::string> failure_ PROTECTED_BY(mutex_);

  Thread writer_;
};

}  // namespace tierfs::trace

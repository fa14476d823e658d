#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <filesystem>
#include <string>
#include <vector>

#include "base/result.h"
#include "fs/tracing/access.h"
#include "metad/layout/range_set.h"
#include "metad/namespace/inode.h"
#include "tools/simulator/future.h"

namespace tierfs::simulator {

using metad::FileId;
using metad::Range;

// What a trace as a whole says of one file.
struct TracedFile {
  FileId id = metad::kNoFile;  // From 1 on.
  std::string path;
  uint64_t first_bytes = 0;  // Before the job: as far as it is read where the job has not written.
  uint64_t final_bytes = 0;
  Range written;  // The span of its writes.
  // Positions in the trace.
  uint64_t last_request = 0;
  uint64_t last_write = 0;
};

// A first pass over a trace, for what a mount would ask the backing directory and the kernel: which files
// there are, how large they are, and when the job is done with them.
class Survey {
 public:
  static constexpr size_t kMostFiles = 4'000'000;
  static constexpr uint64_t kMostRequestBytes = 4 * kGiB;
  static constexpr uint64_t kMostFileBytes = uint64_t{1} << 62U;

  struct Source {
    std::filesystem::path file;
    std::string columns;
  };

  // EINVAL, explained, for a bad trace or one beyond the limits. Only Belady's rule and comparisons need the
  // future, which takes memory for each request.
  static Result<Survey> Of(Source source, bool with_future);

  [[nodiscard]] const Source& source() const { return source_; }
  [[nodiscard]] uint64_t requests() const { return requests_; }
  [[nodiscard]] const std::deque<TracedFile>& files() const { return files_; }
  [[nodiscard]] const Future& future() const { return future_; }
  // The space that would hold all that the job touches. It needs the future.
  [[nodiscard]] uint64_t FootprintBytes() const;

  // kNoFile if the trace has none.
  [[nodiscard]] FileId Find(std::string_view path) const;

  // What may make a replay of this trace mislead, each with its remedy.
  [[nodiscard]] std::vector<std::string> Cautions() const;
  // An error in the trace as a whole.
  [[nodiscard]] Error Refuse(std::string_view cause_and_remedy) const;

  Survey(Survey&&) noexcept = default;
  Survey(const Survey&) = delete;

 private:
  explicit Survey(Source source) : source_(std::move(source)) {}

  Result<> Check(const trace::Access& access, uint64_t line) const;
  void NoteTimes(const trace::Access& access, uint64_t line);
  TracedFile& Enter(std::string_view path);
  void Note(TracedFile& file, const trace::Access& access) const;

  Source source_;
  uint64_t requests_ = 0;
  std::deque<TracedFile> files_;
  absl::flat_hash_map<absl::string_view, FileId> by_path_;  // It hashes faster than the standard's.
  Future future_;
  double first_seconds_ = 0;
  double latest_seconds_ = 0;
  bool has_durations_ = false;
  uint64_t unordered_line_ = 0;  // The first that lies far before an earlier one.
};

}  // namespace tierfs::simulator

#pragma once

#include <optional>
#include <string>
#include <vector>

#include "cli/report/history/record.h"
#include "fs/volume.h"

namespace tierfs::insight {

// How a `tierfs run` went.
struct Run {
  std::vector<std::string> command;
  int status = 0;
  Duration job_time{};
  Duration drain_time{};      // Without the wait for processes that the command left.
  bool landed = false;        // All that was to land, and had been written by then.
  bool results_owed = false;  // All that is missing are the results of inputs that are still open.
  bool still_in_use = false;  // By processes that the command left.
  bool in_scratch_mode = false;
  uint64_t dropped_scratch_bytes = 0;
};

// All that is shown of a mount. Its strings are any bytes.
struct Subject {
  // The time in which programs could use the mount.
  [[nodiscard]] Duration working_time() const { return run ? run->job_time : record.age; }
  // A time of the record is the sum over the nodes. This is their mean.
  [[nodiscard]] Duration OnEachNode(Duration sum) const;
  // From 0 to 1, for a time of the record.
  [[nodiscard]] double ShareOfWork(Duration sum) const;
  // Likewise, with the drain counted in.
  [[nodiscard]] double ShareOfLife(Duration sum) const;

  std::string mountpoint;
  std::string backing;
  fs::VolumeStatus volume;
  std::vector<std::string> problems;  // Those of `volume`, in words.
  Record record;
  std::optional<Run> run;
};

// The share of the bytes read that a tier had. Nothing before the first read.
std::optional<double> HitRatio(const fs::VolumeStatus& volume);
// Likewise, but nothing while only pipelines have read.
std::optional<double> HitRatioOfPrograms(const Subject& subject);

// Whether the kernel's cache may have served so much that the reads which reached tierfs give a wrong
// picture.
bool KernelServedMuch(const meter::Totals& totals);
// With that counted as hits, as if each of those files had been read whole.
double HitRatioWithKernel(const Subject& subject);

// Over many nodes, those of one name are added up.
std::vector<fs::TierStatus> TiersOfJob(const fs::VolumeStatus& volume);

// Among those that it lists.
bool HasProblem(const fs::VolumeStatus& volume, fs::Problem::Kind kind);
// Whether refused or lost files keep a drain from ending.
bool IsHeldUp(const fs::VolumeStatus& volume);

}  // namespace tierfs::insight

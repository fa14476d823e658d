#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/result.h"
#include "fs/file_system.h"
#include "fs/pipelines/pipeline_rule.h"
#include "placement/cache/packing.h"
#include "placement/policies/spread.h"
#include "placement/rules/settings.h"
#include "tiers/io/io_queue.h"
#include "tiers/models/device_types.h"
#include "tiers/models/speed.h"

namespace tierfs::placement {
struct Engine;
class FarTiers;
}  // namespace tierfs::placement

namespace tierfs::fs {

struct Core;
class DataService;

struct DeviceOptions {
  std::filesystem::path dir;    // Exists. The pool is one file directly in it.
  uint64_t capacity_bytes = 0;  // At least one segment.
  // Where the model starts.
  tiers::Speed read;
  tiers::Speed write;
  tiers::Emulation emulation;
};

struct TierOptions {
  std::string name;
  std::vector<DeviceOptions> devices;  // From 1 to 255.
  bool shared = false;                 // Other jobs use these devices too.
  placement::Spread spread = placement::Spread::kWeighted;
  placement::Packing packing;

  [[nodiscard]] uint64_t capacity_bytes() const {
    uint64_t bytes = 0;
    for (const DeviceOptions& device : devices) bytes += device.capacity_bytes;
    return bytes;
  }
};

// Paths are absolute and canonical.
struct VolumeOptions {
  std::filesystem::path backing;
  std::filesystem::path state;     // Exists. The records are in its "records" folder.
  std::vector<TierOptions> tiers;  // Fastest first; from 1 to 255.
  tiers::IoEngine io_engine = tiers::IoEngine::kAuto;
  placement::Settings placement;
  std::vector<PipelineRule> pipelines;  // With none and no mountpoint, those of the last mount.
  // Whether to use inotify on the backing directory. Revalidation does not depend on it.
  bool watch_backing = true;
  // Where it will be mounted, if anywhere. It tells a copy of a file onto its own backing path.
  std::filesystem::path mountpoint;
  std::vector<std::filesystem::path> other_mountpoints;  // Of the job's other ranks, if they differ.
  // Close leaves clean data and heatmaps for the next Open.
  bool keep = false;
  tiers::Hardware hardware;
  std::filesystem::path trace;  // Where to record accesses, if anywhere.
  // For the volume that has the names of a job of many nodes. Each is called once: the first before recovery,
  // and the second when nothing can fail any more.
  std::function<placement::FarTiers&(placement::Engine&)> far;
  std::function<DataService&(Core&)> data;

  // The rest is fixed for users. Tests change it.
  uint32_t segment_bytes = kMiB;  // A power of two, from 16 KiB to 1 MiB.
  size_t cached_inodes = 32768;   // Bounds each cache of records.
  std::string boot_id;            // Tells a reboot from a restart. Empty: the kernel's.
};

// Something that the user should know. Paths are relative to the mount.
struct Problem {
  enum class Kind : uint8_t {
    kRefused,   // The backing directory refuses it or does not answer. It is retried.
    kLost,      // Its dirty data is damaged or missing. It never lands.
    kOpen,      // A rewritten file is still open, so it has not replaced the old one. Only from Flush.
    kNotice,    // Nothing is waiting: a conflict, an unfinished file kept aside, an attribute not kept.
    kDevice,    // A tier was set aside. The path is its pool.
    kPipeline,  // Its pipeline failed, and gave no result.
  };
  Kind kind = Kind::kRefused;
  std::string path;
  std::string message;  // The cause.
};

struct DeviceStatus {
  std::filesystem::path dir;
  uint64_t capacity_bytes = 0;
  uint64_t used_bytes = 0;
  // The model's present figures.
  uint64_t latency_ns = 0;
  uint64_t read_bytes_per_second = 0;
  uint64_t write_bytes_per_second = 0;
};

struct TierStatus {
  std::string name;
  std::filesystem::path dir;  // Of its first device.
  bool in_memory = false;
  uint64_t capacity_bytes = 0;
  uint64_t used_bytes = 0;
  uint64_t dirty_bytes = 0;  // Scratch included.
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;
  uint64_t pinned_bytes = 0;
  std::vector<DeviceStatus> devices;
  uint64_t compression_saved_bytes = 0;
  uint64_t dedup_saved_bytes = 0;
};

struct PrefetchStatus {
  uint64_t fetched_bytes = 0;
  uint64_t used_bytes = 0;
  uint64_t wasted_bytes = 0;  // Left the tiers unread.
  uint64_t dropped_events = 0;
};

// What programs have moved through the preload library, and not through FUSE.
struct PreloadStatus {
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;
};

// One node of a job.
struct NodeStatus {
  std::string host;
  int64_t pid = 0;
  std::vector<TierStatus> tiers;
  uint64_t dirty_bytes = 0;
  uint64_t borrowed_bytes = 0;  // Written to other nodes' tiers.
  uint64_t sent_messages = 0;   // To other nodes, heartbeats aside.
  uint64_t sent_bytes = 0;
};

struct VolumeStatus {
  tiers::IoEngine io_engine = tiers::IoEngine::kPosix;
  std::vector<TierStatus> tiers;
  uint64_t dirty_bytes = 0;    // Scratch aside.
  uint64_t pending_files = 0;  // Files and directories with any change that has not landed.
  uint64_t backing_read_bytes = 0;
  uint64_t backing_written_bytes = 0;
  uint64_t backing_requests = 0;  // Calls other than reads and writes.
  // Removals and replacements that wait behind refused or lost files, and the space that they would free.
  uint64_t held_removals = 0;
  uint64_t held_bytes = 0;
  std::vector<Problem> problems;  // At most 1,000 of each kind.
  uint64_t problem_count = 0;
  uint64_t scratch_bytes = 0;  // Only in the tiers, and not to land.
  // Bytes that programs read from a tier, and bytes that they had to wait for the backing directory for.
  uint64_t hit_bytes = 0;
  uint64_t miss_bytes = 0;
  // Moved between tiers.
  uint64_t promoted_bytes = 0;
  uint64_t demoted_bytes = 0;
  PrefetchStatus prefetch;
  PreloadStatus preload;
  // By rank, in a job of many nodes. `tiers` are then those of node `rank`, and the rest is the whole job's.
  std::vector<NodeStatus> nodes;
  uint32_t rank = 0;
  uint64_t pending_pipelines = 0;  // Running, or waiting to.
};

// What one node of a job holds of a file.
struct NodeShare {
  uint32_t rank = 0;
  std::string host;
  uint64_t bytes = 0;
};

struct FileLocation {
  std::string path;
  uint64_t size = 0;
  uint64_t dirty_bytes = 0;
  std::vector<uint64_t> tier_bytes;  // In the order of the tiers.
  placement::Mode mode = placement::Mode::kAsync;
  std::string policy;
  std::string pinned_to;           // A tier's name, or empty.
  std::vector<std::string> rules;  // The patterns of those that apply.
  std::vector<NodeShare> nodes;
};

// The heat of a regular file.
struct FileHeat {
  struct Segment {
    uint64_t offset = 0;
    uint64_t length = 0;
    double score = 0;
    uint64_t references = 0;
    std::string tier;          // Empty if none holds it.
    int64_t predecessor = -1;  // The offset of the segment that was read before it, if one was.
  };
  std::string path;
  uint64_t size = 0;
  std::vector<Segment> segments;  // In order. Only those that have heat or are in a tier.
};

// What to do with all the regular files at or below some paths.
struct StageRequest {
  enum class Action : uint8_t { kPrefetch, kEvict, kPin, kUnpin };
  Action action = Action::kPrefetch;
  std::vector<std::string> paths;  // As in a FlushRequest.
  std::string tier;                // For kPrefetch and kPin. Empty: any for kPrefetch, the fastest for kPin.
};

struct StageProgress {
  uint64_t files_left = 0;
  uint64_t bytes_left = 0;
  uint64_t bytes_done = 0;
};

struct StageOutcome {
  uint64_t files = 0;
  uint64_t bytes = 0;                // Loaded, moved or freed.
  bool whole = false;                // All that was asked for is done.
  std::vector<std::string> remarks;  // What was left out, and why. Whole sentences, at most 20.
};

struct FlushRequest {
  // Relative to the mount, with no symbolic link on the way. "" is everything.
  std::vector<std::string> paths{""};
  // Give up when all that is left has been refused, or has had no answer, for this long.
  Duration timeout = std::chrono::seconds(10);
  // Release the removals and replacements that wait behind refused or lost files.
  bool removals_first = false;
  // Forget lost files. What they would have replaced stays, and removals held behind them are called off.
  bool discard_lost = false;
  // A file that a path names counts as fsynced, and lands even if it is scratch.
  bool declares = true;
};

struct FlushProgress {
  uint64_t bytes_left = 0;
  uint64_t files_left = 0;
  uint64_t bytes_landed = 0;         // Since this flush began.
  uint64_t most_bytes = UINT64_MAX;  // The size of the files that it waits for, if they are few.
};

struct FlushOutcome {
  bool landed = false;  // All that was asked for is durable in the backing directory.
  FlushProgress progress;
  uint64_t failed_pipelines = 0;  // Of the files that were asked for. Counted only if `landed`.
};

// Returning false stops the wait.
using OnProgress = std::function<bool(const FlushProgress&)>;

struct Drained {
  bool landed = false;
  VolumeStatus status;  // Afterwards. Its problems include the files that are still open.
  uint64_t failed_pipelines = 0;
  // Of a volume that has closed.
  uint64_t dropped_scratch_bytes = 0;
  bool kept = false;
};

struct CheckReport {
  uint64_t files = 0;
  uint64_t pending_files = 0;
  uint64_t dirty_bytes = 0;
  std::vector<Problem> problems;  // Empty when records and pools agree.
};

// One backing directory with its tiers and records: all of tierfs but the mount and the command line.
// Safe for concurrent use. Destroying it without Close leaves the state for the next Open.
class Volume {
 public:
  // Carries on from whatever the state folder holds. If that was made with other tiers, it is drained
  // first. Errors name the cause and the remedy: EBUSY for a state folder in use, EINVAL for one made for
  // another backing directory or by a newer version. Starts threads, so fork first.
  static Result<std::unique_ptr<Volume>> Open(const VolumeOptions& options);
  // The backing directory and tiers that a state folder was made with. ENOENT if it holds no records.
  static Result<VolumeOptions> StoredOptions(const std::filesystem::path& state);
  // Whether the folder was closed with `keep`, so that it holds only clean data. Cheap, and starts no thread.
  static bool IsKept(const std::filesystem::path& state);
  // Checks the records against each other and the pools, and changes nothing. It also takes the folder of a
  // node's own tiers.
  static Result<CheckReport> Check(const std::filesystem::path& state, const std::string& boot_id = {});
  // Waits for landings in flight, so a process that gave up on a silent backing directory exits without it.
  ~Volume();

  FileSystem& file_system();
  Core& core();
  // Null detaches it, and waits for calls in flight.
  void SetKernelCache(KernelCache* cache);

  VolumeStatus Status();
  // In the order of a FileLocation's bytes.
  Result<std::vector<std::string>> TierNames();
  // Visits the file at `path`, or every regular file below it.
  Result<> Where(const std::string& path, const std::function<void(const FileLocation&)>& visit);
  // Likewise, with their heat.
  Result<> Heatmap(const std::string& path, const std::function<void(const FileHeat&)>& visit);

  // Works on many files at once. `progress` is as for Flush, and stopping is ECANCELED. kEvict frees only
  // what has landed, so flush first. kPin changes nothing unless all of it fits. Errors are explained. `node`
  // is the one that asks.
  Result<StageOutcome> Stage(const StageRequest& request,
                             const std::function<bool(const StageProgress&)>& progress = {},
                             uint32_t node = 0);

  // Lands what was changed before the call, and what pipelines make of it. `progress` is called about ten
  // times a second, and returning false stops the wait. When the outcome is not `landed`, Status says why,
  // and `open` gets the kOpen files.
  Result<FlushOutcome> Flush(const FlushRequest& request, const OnProgress& progress = {},
                             std::vector<Problem>* open = nullptr);
  // Flush, with the status afterwards.
  Result<Drained> Drain(const FlushRequest& request, const OnProgress& progress = {});
  // For when no node is mounted: ReleaseAll, DropScratch and Drain, and then Close if all has landed.
  Result<Drained> Finish(const FlushRequest& request, const OnProgress& progress = {},
                         const std::function<void()>& before_closing = {});
  // From now on land everything at once, whatever the trigger. For SIGTERM.
  void Hurry();
  // Calls off pipelines, and the work that programs have started.
  void StopWork();
  // For when the mount is gone: closes the files that the kernel never released.
  void ReleaseAll();
  // Removes every scratch file, unless a pipeline may need one. After ReleaseAll.
  void DropScratch();
  // Drops scratch, and removes the pools and the records unless they are to be kept. EBUSY, and nothing
  // changes, if anything has not landed. After a success only the destructor may be called.
  // Returns the tiers as they were once nothing moved between them any more.
  Result<std::vector<TierStatus>> Close();

 private:
  struct Parts;
  explicit Volume(std::unique_ptr<Parts> parts);
  std::unique_ptr<Parts> parts_;
};

}  // namespace tierfs::fs

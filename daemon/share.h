#pragma once

#include <memory>

#include "daemon/mount_plan.h"
#include "fs/fuse/mount.h"
#include "fs/volume.h"

namespace tierfs::cli {

// The error of a recovery that finds nothing to recover. No file operation gives this errno.
inline constexpr int kNoRecords = ENOMSG;

// For a failure to read the records in `state`: says what is at stake and what to do, with the right status.
Error UnreadableRecords(const Path& state, const Error& cause);

// What one daemon has of a mount, in its state folder and its tiers. Without a launcher that is a whole
// volume. A rank of many has its own parts of files, and rank 0 the names besides.
class Share {
 public:
  static std::unique_ptr<Share> Whole(DaemonPlan plan);
  virtual ~Share() = default;

  [[nodiscard]] const DaemonPlan& plan() const { return plan_; }
  [[nodiscard]] const Path& state() const { return plan_.config.state; }
  [[nodiscard]] const fs::VolumeOptions& options() const { return options_; }

  // All ranks call these two together. Reading the records may start threads, so fork first.
  virtual Result<> Open() = 0;
  // After a failed start, in which no program has written anything. What has not landed stays.
  virtual void Abandon() = 0;
  // Lets a later mount find the state folder.
  virtual Result<> Enrol();
  // Once rank 0's volume has closed: removes what is not to be kept.
  virtual Result<> Vacate();

  // Null but on rank 0.
  virtual fs::Volume* volume() = 0;
  // That of this node's tiers.
  virtual placement::Engine& engine() = 0;

  // What is mounted.
  virtual fs::FileSystem& file_system() = 0;
  virtual fs::Sharing* sharing() { return nullptr; }
  // Told of each mount once it answers, and with null before it is cut.
  virtual void Link(fs::Mount* mount) = 0;
  // Takes the kernel's dirty pages.
  virtual Result<> CollectWrites() = 0;
  // Closes the files that the kernel never released.
  virtual void ReleaseAll() = 0;

 protected:
  explicit Share(DaemonPlan plan) : plan_(std::move(plan)) {}

  // Settles the options from the plan, the defaults and any records in `folder`, and makes the tiers'
  // folders. A recovery that finds no records there takes the backing directory that other ranks have.
  Result<> SettleOptions(const Path& folder, const Path& others_backing = {});

  const DaemonPlan plan_;
  fs::VolumeOptions options_;

 private:
  Result<> ChooseTiers();

  std::vector<fs::TierOptions> stored_tiers_;
};

}  // namespace tierfs::cli

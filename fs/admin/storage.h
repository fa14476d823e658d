#pragma once

#include <memory>

#include "fs/volume.h"
#include "metad/store/records.h"
#include "placement/engine.h"

namespace tierfs::fs {

// A state folder's records and pools, and the engine over them. Destroying it without Close leaves them for
// the next Open.
class Storage {
 public:
  // Takes up what the records of an earlier daemon hold. `reranks` is as for placement::Recover.
  using Recover = std::function<Result<>(placement::Engine& engine, bool rebooted, bool reranks)>;

  // Null, and nothing changes, if the folder was made with other tiers. The organizer is not started.
  static Result<std::unique_ptr<Storage>> Open(const VolumeOptions& options, placement::Rules rules,
                                               const Recover& recover);
  // Of a folder that nobody has open. It needs no backing directory.
  static Result<> RemovePools(const std::filesystem::path& state);
  ~Storage();

  placement::Engine& engine() { return *engine_; }
  // Whether an earlier daemon made it.
  [[nodiscard]] bool inherited() const { return inherited_; }

  // Removes the pools and the records, or leaves their clean data for the next job. Only the destructor may
  // follow.
  Result<> Close(bool keeps);

 private:
  explicit Storage(std::filesystem::path state) : state_(std::move(state)) {}

  const std::filesystem::path state_;
  bool inherited_ = false;
  std::unique_ptr<metad::Store> store_;
  std::unique_ptr<metad::Namespace> names_;
  std::unique_ptr<placement::Engine> engine_;
};

}  // namespace tierfs::fs

#pragma once

#include "fs/admin/data_service.h"
#include "fs/admin/errands.h"
#include "fs/client/open_file.h"
#include "fs/coherence/kernel_link.h"
#include "fs/file_system.h"
#include "fs/lending/lending.h"
#include "fs/self_copy/self_copy.h"
#include "metad/namespace/namespace.h"
#include "prefetch/announcer.h"

namespace tierfs::fs {

// For a volume whose bytes are in its own tiers.
class LocalData final : public DataService {
 public:
  struct Parts {
    metad::Namespace& names;
    KernelLink& kernel;
    OpenFiles& open_files;
    SelfCopies& self_copies;
    prefetch::Announcer& announcer;
    Lending& lending;
    Errands& errands;
    FileSystem& client;
  };

  explicit LocalData(const Parts& parts) : parts_(parts) {}

  FileSystem& client() override { return parts_.client; }
  Result<> TakeWrites() override;
  Result<> CollectWrites(const std::optional<std::vector<InodeId>>& files) override;
  Result<std::vector<Holdings>> Visit(const Errand& errand, std::span<const FoundFile> files) override;
  Result<placement::Loader::Loaded> Load(const metad::LayoutPtr& layout, const LoadOrder& order) override {
    return parts_.errands.Load(layout, order);
  }
  Result<> FollowPolicies(std::span<const InodeId> /*files*/,
                          std::optional<metad::Range> /*unpinned*/) override {
    return {};
  }
  Result<> Announce(uint32_t node, uint64_t plan, InodeId file,
                    std::span<const metad::Range> ranges) override;
  Result<> Withdraw(uint32_t node, uint64_t plan) override;
  Flow flow() override { return parts_.errands.flow(); }
  void AddTo(VolumeStatus& /*status*/) override {}
  void Hurry() override {}
  Result<> Stop(bool /*keeps*/) override { return {}; }

 private:
  std::vector<InodeId> BeingWritten(const std::optional<std::vector<InodeId>>& among);

  const Parts parts_;
};

}  // namespace tierfs::fs

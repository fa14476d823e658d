#pragma once

#include "fs/admin/data_service.h"

namespace tierfs::fs {

// For a volume whose bytes are in its own tiers.
class LocalData final : public DataService {
 public:
  explicit LocalData(Core& core) : core_(core) {}

  FileSystem& client() override;
  Result<> TakeWrites() override;
  Result<> CollectWrites(const std::optional<std::vector<InodeId>>& files) override;
  Result<std::vector<Holdings>> Visit(const Errand& errand, std::span<const FoundFile> files) override;
  Result<placement::Loader::Loaded> Load(const metad::LayoutPtr& layout, const LoadOrder& order) override;
  Result<> FollowPolicies(std::span<const InodeId> /*files*/,
                          std::optional<metad::Range> /*unpinned*/) override {
    return {};
  }
  Result<> Announce(uint32_t node, uint64_t plan, InodeId file,
                    std::span<const metad::Range> ranges) override;
  Result<> Withdraw(uint32_t node, uint64_t plan) override;
  Flow flow() override;
  void AddTo(VolumeStatus& status) override;
  void Hurry() override {}
  Result<> Stop(bool /*keeps*/) override { return {}; }

 private:
  std::vector<InodeId> BeingWritten(const std::optional<std::vector<InodeId>>& among);

  Core& core_;
};

}  // namespace tierfs::fs

#pragma once

#include <functional>

#include "test/explore/dice.h"
#include "test/explore/durable_tree.h"
#include "test/explore/fibers.h"
#include "tools/stand_ins/memory_backing.h"

namespace tierfs::test {

// Stands in for a parallel file system. Every call takes time before and after it acts. A change may be
// refused, or be made and fail all the same, as when its answer is lost.
class UnrulyBacking final : public stand_ins::MemoryBacking {
 public:
  UnrulyBacking(DurableTree& files, Dice& dice, Fibers& fibers, Journal& journal);

  // Whether a call may have failed because we refused a change, which an fsync reports.
  [[nodiscard]] bool MayHaveCaused(int code) const {
    return refuse_one_in != 0 && (code == EIO || code == EDQUOT);
  }

  DurableTree& tree;
  Duration latency;  // The most.
  uint64_t refuse_one_in;
  std::function<void()> after_change = [] {};

  Result<Fd> OpenFile(int dir, const std::string& name, int flags, mode_t mode) override;
  Result<Fd> Pin(int dir, const std::string& name) override;
  Result<struct stat> Stat(int fd, const std::string& name) override;
  void Revalidate(int /*dir*/, const std::string& /*name*/) override { Travel(); }
  Result<std::string> ReadLink(int dir, const std::string& name) override;
  Result<> List(int dir, const std::function<bool(const tiers::BackingEntry&)>& visit) override;
  Result<tiers::Xattrs> ReadXattrs(int fd) override;
  Result<> SetAttrs(int fd, const tiers::AttrUpdate& update) override;
  Result<> MakeSpecial(int dir, const std::string& name, mode_t mode, dev_t device) override;
  Result<> MakeSymlink(int dir, const std::string& name, const std::string& target) override;
  Result<> Link(int dir, const std::string& name, int to_dir, const std::string& to_name) override;
  Result<> Rename(int dir, const std::string& name, int to_dir, const std::string& to_name,
                  bool replace) override;
  Result<> Unlink(int dir, const std::string& name) override;
  Result<> RemoveDir(int dir, const std::string& name) override;
  Result<> Truncate(int file, uint64_t size) override;
  Result<> PunchHole(int file, uint64_t offset, uint64_t size) override;
  Result<uint64_t> Seek(int file, uint64_t offset, int whence) override;
  Result<> Sync(int file) override;
  tiers::IoCompletion Transfer(const tiers::IoRequest& request) override;

 private:
  void Travel();
  auto Ask(const auto& look);
  Result<> Change(const std::string& what, const auto& change);

  Dice& dice_;
  Fibers& fibers_;
  Journal& journal_;
  const bool has_rename_flags_;
  const bool has_holes_;
};

}  // namespace tierfs::test

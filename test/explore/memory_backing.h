#pragma once

#include <functional>
#include <map>

#include "test/explore/dice.h"
#include "test/explore/fibers.h"
#include "test/explore/memory_tree.h"
#include "tiers/backing/backing_system.h"

namespace tierfs::test {

// Stands in for a parallel file system. Every call takes time before and after it acts. A change may be
// refused, or be made and fail all the same, as when its answer is lost. Its descriptors are real ones of
// /dev/null, so that they can be closed.
class MemoryBacking final : public tiers::BackingSystem, tiers::IoTarget {
 public:
  MemoryBacking(Dice& dice, Fibers& fibers, Journal& journal);

  // Whether a call may have failed because we refused a change, which an fsync reports.
  [[nodiscard]] bool MayHaveCaused(int code) const {
    return refuse_one_in != 0 && (code == EIO || code == EDQUOT);
  }

  MemoryTree tree;
  Duration latency;  // The most.
  uint64_t refuse_one_in;
  std::function<void()> after_change = [] {};

  Result<Fd> OpenRoot(const std::filesystem::path& path) override;
  Result<Fd> OpenDir(int dir, const std::string& name) override;
  Result<Fd> OpenFile(int dir, const std::string& name, int flags, mode_t mode) override;
  Result<Fd> Pin(int dir, const std::string& name) override;
  Result<struct stat> Stat(int fd, const std::string& name) override;
  void Revalidate(int /*dir*/, const std::string& /*name*/) override { Travel(); }
  Result<std::string> ReadLink(int dir, const std::string& name) override;
  Result<> List(int dir, const std::function<bool(const tiers::BackingEntry&)>& visit) override;
  Result<struct statvfs> Space(int dir) override;
  int WriteRefusal(int /*fd*/) override { return 0; }
  Result<tiers::Xattrs> ReadXattrs(int fd) override;
  Result<> SetAttrs(int fd, const tiers::AttrUpdate& update) override;
  Result<> SyncAttrs(int fd) override { return Sync(fd); }
  Result<> MakeDir(int dir, const std::string& name, mode_t mode) override;
  Result<> MakeSpecial(int dir, const std::string& name, mode_t mode, dev_t device) override;
  Result<> MakeSymlink(int dir, const std::string& name, const std::string& target) override;
  Result<> Link(int dir, const std::string& name, int to_dir, const std::string& to_name) override;
  Result<> Rename(int dir, const std::string& name, int to_dir, const std::string& to_name,
                  bool replace) override;
  Result<> Unlink(int dir, const std::string& name) override;
  Result<> RemoveDir(int dir, const std::string& name) override;
  IoTarget* io_target() override { return this; }
  Result<> Truncate(int file, uint64_t size) override;
  Result<> PunchHole(int file, uint64_t offset, uint64_t size) override;
  Result<uint64_t> Seek(int file, uint64_t offset, int whence) override;
  Result<> Sync(int file) override;
  tiers::IoCompletion Transfer(const tiers::IoRequest& request) override;

 private:
  void Travel();
  auto Ask(const auto& look);
  Result<> Change(const std::string& what, const auto& change);
  Fd Hold(ino_t number);
  [[nodiscard]] ino_t At(int fd) const { return held_.at(fd); }
  Result<> CheckFree(ino_t dir, const std::string& name);
  Result<ino_t> Make(int dir, const std::string& name, mode_t mode);
  Result<> Move(ino_t dir, const std::string& name, ino_t to_dir, const std::string& to_name, bool replace);
  bool IsWithin(ino_t number, ino_t top);

  Dice& dice_;
  Fibers& fibers_;
  Journal& journal_;
  const bool has_rename_flags_;
  const bool has_holes_;
  const Fd null_;
  std::map<int, ino_t> held_;
};

}  // namespace tierfs::test

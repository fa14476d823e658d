#pragma once

#include "tiers/backing/backing_system.h"
#include "tools/stand_ins/memory_tree.h"

namespace tierfs::stand_ins {

// Stands in for a backing directory whose files have sizes and no bytes. Its calls take no time. Its
// descriptors are negative, so the kernel refuses them and nothing needs closing.
class MemoryBacking : public tiers::BackingSystem, public tiers::IoTarget {
 public:
  explicit MemoryBacking(MemoryTree& tree) : tree_(tree) {}

  Result<Fd> OpenRoot(const std::filesystem::path& /*path*/) override { return Hold(tree_.top()); }
  Result<Fd> OpenDir(int dir, const std::string& name) override;
  Result<Fd> OpenFile(int dir, const std::string& name, int flags, mode_t mode) override;
  Result<Fd> Pin(int dir, const std::string& name) override;
  Result<struct stat> Stat(int fd, const std::string& name) override;
  void Revalidate(int /*dir*/, const std::string& /*name*/) override {}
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
  Result<> Sync(int /*file*/) override { return {}; }
  tiers::IoCompletion Transfer(const tiers::IoRequest& request) override;

 protected:
  static ino_t At(int fd) { return static_cast<ino_t>(kFirstDescriptor - fd); }

 private:
  static constexpr int kFirstDescriptor = -1000;  // AT_FDCWD is above it.

  static Fd Hold(ino_t number) { return Fd(kFirstDescriptor - static_cast<int>(number)); }
  uint64_t SizeOf(int file) { return tree_[At(file)].attr.st_size; }
  Result<> CheckFree(ino_t dir, const std::string& name);
  Result<ino_t> Make(int dir, const std::string& name, mode_t mode);
  bool IsWithin(ino_t number, ino_t top);

  MemoryTree& tree_;
};

}  // namespace tierfs::stand_ins

#pragma once

#include <map>
#include <string>

#include "fs/file_system.h"
#include "test/fs/reference/driver.h"

namespace tierfs::test {

// Makes the calls to the core that the kernel would make, without its caches. Files that are open when it
// is destroyed are never closed, as when a daemon dies.
class CoreDriver final : public Driver {
 public:
  // An inode may be forgotten only when nobody uses it, which a driver knows only if it is the only one.
  enum class Sharing : uint8_t { kAlone, kWithOthers };

  explicit CoreDriver(fs::FileSystem& file_system, Sharing sharing = Sharing::kAlone)
      : fs_(file_system), sharing_(sharing) {}

  Result<struct stat> Stat(const std::string& path) override;
  Result<std::vector<std::string>> List(const std::string& path) override;
  Result<std::string> ReadLink(const std::string& path) override;
  Result<XattrMap> ReadXattrs(const std::string& path) override;
  Result<Handle> Open(const std::string& path, int flags, mode_t mode) override;
  Result<> Close(Handle file) override;
  Result<std::string> Read(Handle file, uint64_t offset, size_t size) override;
  Result<> Write(Handle file, uint64_t offset, std::string_view data) override;
  Result<> Resize(Handle file, uint64_t size) override;
  Result<> Allocate(Handle file, int mode, uint64_t offset, uint64_t size) override;
  Result<> Fsync(Handle file) override;
  Result<> Make(const std::string& path, mode_t mode) override;
  Result<> Symlink(const std::string& path, const std::string& target) override;
  Result<> Link(const std::string& from, const std::string& to) override;
  Result<> Unlink(const std::string& path) override;
  Result<> RemoveDir(const std::string& path) override;
  Result<> Rename(const std::string& from, const std::string& to, unsigned flags) override;
  Result<> Truncate(const std::string& path, uint64_t size) override;
  Result<> Chmod(const std::string& path, mode_t mode) override;
  Result<> SetMtime(const std::string& path, Timestamp time) override;
  Result<> SetXattr(const std::string& path, const std::string& name, const std::string& value) override;
  Result<> RemoveXattr(const std::string& path, const std::string& name) override;

  Result<fs::InodeId> InodeAt(const std::string& path);
  fs::OpenFile& FileOf(Handle file) { return *open_.at(file).file; }

 private:
  Result<> Change(const std::string& path, const fs::AttrChange& change);
  void ForgetIfUnused(fs::InodeId inode);

  fs::FileSystem& fs_;
  const Sharing sharing_;
  std::map<Handle, fs::Opened> open_;
  Handle next_handle_ = 0;
};

}  // namespace tierfs::test

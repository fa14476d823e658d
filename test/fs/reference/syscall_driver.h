#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <utility>

#include "base/system/fd.h"
#include "test/fs/reference/driver.h"

namespace tierfs::test {

// System calls below a directory: a mount, or a backing directory. The umask does not apply.
class SyscallDriver final : public Driver {
 public:
  explicit SyscallDriver(std::filesystem::path top) : top_(std::move(top)) {}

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

 private:
  [[nodiscard]] std::string Full(const std::string& path) const { return top_ / path; }

  std::filesystem::path top_;
  std::map<Handle, Fd> open_;
};

}  // namespace tierfs::test

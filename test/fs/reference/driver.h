#pragma once

#include <fcntl.h>
#include <sys/stat.h>

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/env/clock.h"
#include "base/result.h"

namespace tierfs::test {

using Handle = int;
using XattrMap = std::map<std::string, std::string>;

// A file system by path, with the meaning of the system calls of the same names. Paths are relative, ""
// is the top, and no symbolic link is followed. For one thread.
class Driver {
 public:
  virtual ~Driver() = default;

  virtual Result<struct stat> Stat(const std::string& path) = 0;
  virtual Result<std::vector<std::string>> List(const std::string& path) = 0;  // Without "." and "..".
  virtual Result<std::string> ReadLink(const std::string& path) = 0;
  virtual Result<XattrMap> ReadXattrs(const std::string& path) = 0;  // Only "user.*".

  virtual Result<Handle> Open(const std::string& path, int flags, mode_t mode) = 0;
  virtual Result<> Close(Handle file) = 0;
  virtual Result<std::string> Read(Handle file, uint64_t offset, size_t size) = 0;
  virtual Result<> Write(Handle file, uint64_t offset, std::string_view data) = 0;  // All of it, or an error.
  virtual Result<> Resize(Handle file, uint64_t size) = 0;
  virtual Result<> Allocate(Handle file, int mode, uint64_t offset, uint64_t size) = 0;
  virtual Result<> Fsync(Handle file) = 0;

  virtual Result<> Make(const std::string& path, mode_t mode) = 0;  // A directory or a FIFO.
  virtual Result<> Symlink(const std::string& path, const std::string& target) = 0;
  virtual Result<> Link(const std::string& from, const std::string& to) = 0;
  virtual Result<> Unlink(const std::string& path) = 0;
  virtual Result<> RemoveDir(const std::string& path) = 0;
  virtual Result<> Rename(const std::string& from, const std::string& to, unsigned flags) = 0;

  virtual Result<> Truncate(const std::string& path, uint64_t size) = 0;
  virtual Result<> Chmod(const std::string& path, mode_t mode) = 0;
  virtual Result<> SetMtime(const std::string& path, Timestamp time) = 0;
  virtual Result<> SetXattr(const std::string& path, const std::string& name, const std::string& value) = 0;
  virtual Result<> RemoveXattr(const std::string& path, const std::string& name) = 0;

  enum class Then : uint8_t { kClose, kFsyncAndClose };

  // Creates or rewrites a file.
  Result<> Put(const std::string& path, std::string_view data, Then then = Then::kClose);
  // Writes into a file that exists.
  Result<> Patch(const std::string& path, uint64_t offset, std::string_view data, Then then = Then::kClose);
  Result<std::string> Get(const std::string& path);
  // Creates or truncates a file, writes `data`, and leaves it open.
  Result<Handle> Begin(const std::string& path, std::string_view data);
  Result<> MakeDir(const std::string& path) { return Make(path, S_IFDIR | 0755); }
  Result<> Move(const std::string& from, const std::string& to) { return Rename(from, to, 0); }
  bool Has(const std::string& path) { return Stat(path).ok(); }

 private:
  Result<> WriteAndClose(Handle file, uint64_t offset, std::string_view data, Then then);
};

std::string JoinPath(const std::string& dir, const std::string& name);
std::string ParentOf(const std::string& path);
std::string NameOf(const std::string& path);
// Whether `path` is `top` or below it.
bool IsWithin(const std::string& path, const std::string& top);

// The number in an environment variable, or `otherwise`.
uint64_t NumberFromEnvironment(const char* name, uint64_t otherwise);

}  // namespace tierfs::test

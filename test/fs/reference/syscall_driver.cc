#include "test/fs/reference/syscall_driver.h"

#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <array>
#include <cstdio>

namespace tierfs::test {
namespace {

constexpr size_t kLongestText = 4096;

Result<> Checked(int status) {
  if (status < 0) return Errno();
  return {};
}

// For calls that fill a buffer and return the length.
template <typename Call>
Result<std::string> Filled(size_t room, Call call) {
  std::string text(room, '\0');
  const ssize_t length = call(text.data(), text.size());
  if (length < 0) return Errno();
  text.resize(length);
  return text;
}

// So that under the preload library, some calls are those of a program that lacks it.
bool PassesLibrariesBy(uint64_t end) { return end % 3 == 1; }

}  // namespace

Result<struct stat> SyscallDriver::Stat(const std::string& path) {
  struct stat attr{};
  TRY(Checked(lstat(Full(path).c_str(), &attr)));
  return attr;
}

Result<std::vector<std::string>> SyscallDriver::List(const std::string& path) {
  std::vector<std::string> names;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(Full(path), error), end; !error && entry != end;
       entry.increment(error)) {
    names.push_back(entry->path().filename());
  }
  if (error) return Error{error.value()};
  return names;
}

Result<std::string> SyscallDriver::ReadLink(const std::string& path) {
  const std::string full = Full(path);
  return Filled(kLongestText, [&](char* out, size_t size) { return readlink(full.c_str(), out, size); });
}

Result<XattrMap> SyscallDriver::ReadXattrs(const std::string& path) {
  const std::string full = Full(path);
  const auto list = [&](char* out, size_t size) { return llistxattr(full.c_str(), out, size); };
  const std::string names = TRY(Filled(kLongestText, list));
  XattrMap xattrs;
  for (size_t start = 0; start < names.size(); start = names.find('\0', start) + 1) {
    const std::string name = &names[start];
    const auto get = [&](char* out, size_t size) { return lgetxattr(full.c_str(), name.c_str(), out, size); };
    if (name.starts_with("user.")) xattrs[name] = TRY(Filled(kLongestText, get));
  }
  return xattrs;
}

Result<Handle> SyscallDriver::Open(const std::string& path, int flags, mode_t mode) {
  const bool creates = (flags & O_CREAT) != 0 && !Has(path);
  Fd fd(open(Full(path).c_str(), flags | O_NOFOLLOW | O_CLOEXEC, mode));
  if (!fd.valid()) return Errno();
  if (creates) TRY(Checked(fchmod(fd.get(), mode)));
  const Handle file = fd.get();
  open_[file] = std::move(fd);
  return file;
}

Result<> SyscallDriver::Close(Handle file) { return Checked(close(open_.extract(file).mapped().Release())); }

Result<std::string> SyscallDriver::Read(Handle file, uint64_t offset, size_t size) {
  return Filled(size, [&](char* out, size_t room) {
    return PassesLibrariesBy(offset + size) ? syscall(SYS_pread64, file, out, room, offset)
                                            : pread(file, out, room, static_cast<off_t>(offset));
  });
}

Result<> SyscallDriver::Write(Handle file, uint64_t offset, std::string_view data) {
  while (!data.empty()) {
    const ssize_t written = PassesLibrariesBy(offset + data.size())
                                ? syscall(SYS_pwrite64, file, data.data(), data.size(), offset)
                                : pwrite(file, data.data(), data.size(), static_cast<off_t>(offset));
    if (written < 0) return Errno();
    offset += written;
    data.remove_prefix(written);
  }
  return {};
}

Result<> SyscallDriver::Resize(Handle file, uint64_t size) {
  return Checked(ftruncate(file, static_cast<off_t>(size)));
}

Result<> SyscallDriver::Allocate(Handle file, int mode, uint64_t offset, uint64_t size) {
  return Checked(fallocate(file, mode, static_cast<off_t>(offset), static_cast<off_t>(size)));
}

Result<> SyscallDriver::Fsync(Handle file) { return Checked(fsync(file)); }

Result<> SyscallDriver::Make(const std::string& path, mode_t mode) {
  const std::string full = Full(path);
  TRY(Checked(S_ISDIR(mode) ? mkdir(full.c_str(), mode & ALLPERMS) : mknod(full.c_str(), mode, 0)));
  return Chmod(path, mode & ALLPERMS);
}

Result<> SyscallDriver::Symlink(const std::string& path, const std::string& target) {
  return Checked(symlink(target.c_str(), Full(path).c_str()));
}

Result<> SyscallDriver::Link(const std::string& from, const std::string& to) {
  return Checked(link(Full(from).c_str(), Full(to).c_str()));
}

Result<> SyscallDriver::Unlink(const std::string& path) { return Checked(unlink(Full(path).c_str())); }

Result<> SyscallDriver::RemoveDir(const std::string& path) { return Checked(rmdir(Full(path).c_str())); }

Result<> SyscallDriver::Rename(const std::string& from, const std::string& to, unsigned flags) {
  return Checked(renameat2(AT_FDCWD, Full(from).c_str(), AT_FDCWD, Full(to).c_str(), flags));
}

Result<> SyscallDriver::Truncate(const std::string& path, uint64_t size) {
  return Checked(truncate(Full(path).c_str(), static_cast<off_t>(size)));
}

Result<> SyscallDriver::Chmod(const std::string& path, mode_t mode) {
  return Checked(chmod(Full(path).c_str(), mode));
}

Result<> SyscallDriver::SetMtime(const std::string& path, Timestamp time) {
  const std::array<timespec, 2> times{timespec{0, UTIME_OMIT}, time.ToTimespec()};
  return Checked(utimensat(AT_FDCWD, Full(path).c_str(), times.data(), AT_SYMLINK_NOFOLLOW));
}

Result<> SyscallDriver::SetXattr(const std::string& path, const std::string& name, const std::string& value) {
  return Checked(lsetxattr(Full(path).c_str(), name.c_str(), value.data(), value.size(), 0));
}

Result<> SyscallDriver::RemoveXattr(const std::string& path, const std::string& name) {
  return Checked(lremovexattr(Full(path).c_str(), name.c_str()));
}

}  // namespace tierfs::test

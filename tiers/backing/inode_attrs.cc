#include "tiers/backing/inode_attrs.h"

#include <fcntl.h>
#include <linux/limits.h>
#include <sys/stat.h>
#include <sys/xattr.h>

#include <algorithm>
#include <array>

namespace tierfs::tiers {
namespace {

// Asking for the size first would double the requests, so this tries a size that nearly always does.
template <typename Call>
Result<std::string> ReadSized(std::string_view context, const Call& call) {
  for (const size_t size : {size_t{4096}, size_t{XATTR_SIZE_MAX}}) {
    std::string bytes(size, '\0');
    const ssize_t count = call(bytes.data(), bytes.size());
    if (count >= 0) return bytes.substr(0, static_cast<size_t>(count));
    if (errno != ERANGE) break;
  }
  return Errno(context);
}

// Gone since it was listed, or not ours to read.
bool IsHidden(int code) { return code == ENODATA || code == EACCES || code == EPERM || code == EOPNOTSUPP; }

Result<> SetXattr(const std::string& path, const std::string& name, const std::optional<std::string>& value) {
  if (value) {
    if (setxattr(path.c_str(), name.c_str(), value->data(), value->size(), 0) != 0) return Errno("setxattr");
  } else if (removexattr(path.c_str(), name.c_str()) != 0 && errno != ENODATA && errno != EOPNOTSUPP) {
    return Errno("removexattr");
  }
  return {};
}

// On GPFS and NFSv4 even a chmod that changes nothing can replace the ACL. A symbolic link has no mode.
Result<> SetMode(int fd, mode_t mode) {
  struct stat attr{};
  if (fstat(fd, &attr) != 0) return Errno("stat");
  if (S_ISLNK(attr.st_mode) || (attr.st_mode & ALLPERMS) == mode) return {};
  if (chmod(ProcPathOf(fd).c_str(), mode) != 0) return Errno("chmod");
  return {};
}

timespec TimeOrOmit(const std::optional<Timestamp>& time) {
  return time ? time->ToTimespec() : timespec{.tv_sec = 0, .tv_nsec = UTIME_OMIT};
}

// Changing the owner removes this one, so it alone is set afterwards.
constexpr std::string_view kCapabilityXattr = "security.capability";

}  // namespace

std::string ProcPathOf(int fd) { return "/proc/self/fd/" + std::to_string(fd); }

Result<mode_t> TypeOf(int fd) {
  struct statx brief{};
  if (statx(fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_TYPE, &brief) == 0) {
    return static_cast<mode_t>(brief.stx_mode & S_IFMT);
  }
  struct stat full{};  // Old container profiles forbid statx.
  if (fstat(fd, &full) != 0) return Errno("stat");
  return full.st_mode & S_IFMT;
}

Result<Xattrs> ReadXattrsOf(int fd) {
  const std::string path = ProcPathOf(fd);
  const auto names =
      ReadSized("listxattr", [&](char* out, size_t size) { return listxattr(path.c_str(), out, size); });
  Xattrs xattrs;
  if (!names) return IsHidden(names.code()) ? Result<Xattrs>(xattrs) : names.error();
  for (size_t at = 0; at < names->size();) {
    const std::string name(names->c_str() + at);
    at += name.size() + 1;
    auto value = ReadSized(
        "getxattr", [&](char* out, size_t size) { return getxattr(path.c_str(), name.c_str(), out, size); });
    if (value) {
      xattrs.emplace(name, *std::move(value));
    } else if (!IsHidden(value.code())) {
      return value.error();
    }
  }
  return xattrs;
}

Result<> SetAttrsOf(int fd, const AttrUpdate& update) {
  const std::string path = ProcPathOf(fd);
  for (const auto& [name, value] : update.xattrs) {
    if (name != kCapabilityXattr) TRY(SetXattr(path, name, value));
  }
  if ((update.uid || update.gid) &&
      fchownat(fd, "", update.uid.value_or(-1), update.gid.value_or(-1), AT_EMPTY_PATH) != 0) {
    return Errno("chown");
  }
  if (const auto found = update.xattrs.find(kCapabilityXattr); found != update.xattrs.end()) {
    TRY(SetXattr(path, found->first, found->second));
  }
  if (update.mode) TRY(SetMode(fd, *update.mode & ALLPERMS));
  if (update.atime || update.mtime) {
    const std::array times{TimeOrOmit(update.atime), TimeOrOmit(update.mtime)};
    if (utimensat(AT_FDCWD, path.c_str(), times.data(), 0) != 0) return Errno("set times");
  }
  return {};
}

}  // namespace tierfs::tiers

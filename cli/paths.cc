#include "cli/paths.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <climits>
#include <cstdlib>
#include <deque>

#include "base/system/mount_table.h"
#include "cli/errors.h"
#include "tiers/pool/checksum.h"

namespace tierfs::cli {
namespace {

Result<Path> Absolute(const Path& path) {
  if (path.empty()) return Fail(kWrongUsage, "a path is empty; is a shell variable not set?");
  std::error_code error;
  Path absolute = std::filesystem::absolute(path, error);
  if (!error) return absolute;
  return Fail(ENOENT,
              "cannot find {}: the working directory was removed or unmounted; enter it again: cd \"$PWD\"",
              path.native());
}

// Empty if it is no link. The standard library would stat it first, which for a mountpoint can wait for a
// backing directory that does not answer.
Path TargetOf(const Path& link) {
  std::string target(PATH_MAX, '\0');
  target.resize(std::max<ssize_t>(readlink(link.c_str(), target.data(), target.size()), 0));
  return target;
}

std::string_view RemedyFor(int code) {
  switch (code) {
    case ENOENT:
      return "create it, or check the path";
    case ENOTCONN:
      return "it is on a dead mount, which `tierfs unmount` or `fusermount3 -u` clears";
    case EACCES:
    case EPERM:
    case EROFS:
      return "give one that you can write to";
    default:
      return "check the path";
  }
}

Result<> CheckDirectory(std::string_view role, const Path& path, int access) {
  // The trailing slash turns anything but a directory into ENOTDIR.
  if (faccessat(AT_FDCWD, (path / "").c_str(), access, AT_EACCESS) == 0) return {};
  const int code = errno;
  return Fail(code, "cannot use {} as {}: {}; {}", path.native(), role, Cause(code), RemedyFor(code));
}

}  // namespace

std::string Environment(const std::string& variable) {
  const char* value = secure_getenv(variable.c_str());
  return value == nullptr ? "" : value;
}

Result<Path> ParsePath(std::string_view text) {
  if (text.empty()) return Fail(kWrongUsage, "the path is empty; is a shell variable not set?");
  if (text.find('\0') != std::string_view::npos)
    return Fail(kWrongUsage, "the path holds a zero byte; remove it");
  if (text != "~" && !text.starts_with("~/")) return Path(text);
  const std::string home = Environment("HOME");
  if (home.empty()) return Fail(kWrongUsage, "HOME is not set; write {} in full", text);
  return Path(home + std::string(text.substr(1)));
}

Result<Path> Resolve(const Path& path, const std::function<Result<>(const Path&)>& inspect) {
  constexpr int kMostLinks = 40;  // As in the kernel.
  const Path absolute = TRY(Absolute(path));
  std::deque<Path> names(absolute.begin(), absolute.end());
  Path resolved;
  for (int links = 0; !names.empty();) {
    const Path name = std::move(names.front());
    names.pop_front();
    if (name.empty() || name == ".") continue;
    if (name == "..") {
      resolved = resolved.parent_path();
      continue;
    }
    const Path next = name.has_root_directory() ? "/" : resolved / name;
    if (inspect) TRY(inspect(next));
    const Path target = TargetOf(next);
    if (target.empty()) {
      resolved = next;
    } else if (++links > kMostLinks) {
      return Fail(ELOOP, "{}: {}; mend the links", path.native(), Cause(ELOOP));
    } else {
      names.insert(names.begin(), target.begin(), target.end());
    }
  }
  return resolved;
}

bool IsReachedThrough(const Path& path, const Path& folder) {
  if (IsWithin(path, folder)) return true;
  std::error_code ignored;
  for (Path ancestor = path; ancestor.has_relative_path(); ancestor = ancestor.parent_path()) {
    if (std::filesystem::equivalent(ancestor, folder, ignored)) return true;
  }
  return false;
}

Result<> CheckReadableDirectory(std::string_view role, const Path& path) {
  return CheckDirectory(role, path, R_OK | X_OK);
}

Result<> CheckWritableDirectory(std::string_view role, const Path& path) {
  return CheckDirectory(role, path, R_OK | W_OK | X_OK);
}

std::vector<Path> PathsIn(const Path& folder) {
  std::vector<Path> paths;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(folder, error); entry != end(entry); entry.increment(error))
    paths.push_back(entry->path());
  return paths;
}

std::string Digest(std::string_view text) { return fmt::format("{:016x}", tiers::Checksum(text)); }

}  // namespace tierfs::cli

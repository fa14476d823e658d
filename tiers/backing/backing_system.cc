#include "tiers/backing/backing_system.h"

#include <dirent.h>
#include <fcntl.h>

#include <climits>
#include <cstdio>

#include "tiers/backing/inode_attrs.h"

namespace tierfs::tiers {
namespace {

Result<> Check(int status, std::string_view context) {
  if (status != 0) return Errno(context);
  return {};
}

bool MeansUnsupported(int code) { return code == EINVAL || code == ENOSYS || code == EOPNOTSUPP; }

// "No such name" is an ordinary answer to a question, so it has no context.
Error LookupError(std::string_view context) { return Errno(errno == ENOENT ? "" : context); }

Result<Fd> Found(Fd fd, std::string_view context) {
  if (!fd.valid()) return LookupError(context);
  return fd;
}

Fd OpenAt(int directory, const std::string& name, int flags, mode_t mode = 0) {
  return Fd(TEMP_FAILURE_RETRY(openat(directory, name.c_str(), flags | O_CLOEXEC, mode)));
}

// Unlike opening ".", this needs no permission to search the directory.
Fd Reopen(int fd, int flags) { return OpenAt(AT_FDCWD, ProcPathOf(fd), flags); }

class Kernel final : public BackingSystem {
 public:
  Result<Fd> OpenRoot(const std::filesystem::path& path) override {
    Fd fd = OpenAt(AT_FDCWD, path, O_PATH | O_DIRECTORY);
    if (!fd.valid()) return Errno("open");
    return fd;
  }

  Result<Fd> OpenDir(int dir, const std::string& name) override {
    return Found(OpenAt(dir, name, O_PATH | O_DIRECTORY | O_NOFOLLOW), "open a directory");
  }

  Result<Fd> OpenFile(int dir, const std::string& name, int flags, mode_t mode) override {
    const Error not_regular{.code = ESTALE, .context = "open"};
    Fd fd = OpenAt(dir, name, flags | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY, mode);
    if (!fd.valid()) {
      if (errno == ELOOP || errno == EISDIR || errno == ENXIO) return not_regular;
      return (flags & O_CREAT) != 0 ? Errno("create") : LookupError("open");
    }
    if (TRY(TypeOf(fd.get())) != S_IFREG) return not_regular;
    // io_uring would honour O_NONBLOCK.
    if ((flags & O_PATH) == 0) TRY(Check(fcntl(fd.get(), F_SETFL, flags & ~O_NONBLOCK), "open"));
    return fd;
  }

  Result<Fd> Pin(int dir, const std::string& name) override {
    return Found(name == "." ? Fd(fcntl(dir, F_DUPFD_CLOEXEC, 0)) : OpenAt(dir, name, O_PATH | O_NOFOLLOW),
                 "look up");
  }

  Result<struct stat> Stat(int fd, const std::string& name) override {
    struct stat attr{};
    if (fstatat(fd, name == "." ? "" : name.c_str(), &attr, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) != 0)
      return LookupError("stat");
    return attr;
  }

  // This only refreshes the cache, so a kernel or file system that does not know how loses nothing.
  void Revalidate(int dir, const std::string& name) override {
    struct statx ignored{};
    statx(dir, name.c_str(), AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_BASIC_STATS,
          &ignored);
  }

  Result<std::string> ReadLink(int dir, const std::string& name) override {
    std::string target(PATH_MAX, '\0');
    const ssize_t size = readlinkat(dir, name.c_str(), target.data(), target.size());
    if (size < 0) return LookupError("readlink");
    return target.substr(0, static_cast<size_t>(size));
  }

  Result<> List(int dir, const std::function<bool(const BackingEntry&)>& visit) override {
    Fd readable = Reopen(dir, O_RDONLY | O_DIRECTORY);
    if (!readable.valid()) return Errno("list");
    const auto close_stream = [](DIR* stream) { closedir(stream); };
    const std::unique_ptr<DIR, decltype(close_stream)> stream(fdopendir(readable.get()));
    if (stream == nullptr) return Errno("list");
    readable.Release();
    while (true) {
      errno = 0;
      const dirent* entry = readdir(stream.get());
      if (entry == nullptr) return Check(errno, "list");
      const std::string_view name = entry->d_name;
      if (name == "." || name == "..") continue;
      if (!visit({.name = name, .ino = entry->d_ino, .type = static_cast<mode_t>(DTTOIF(entry->d_type))}))
        return {};
    }
  }

  Result<struct statvfs> Space(int dir) override {
    struct statvfs space{};
    TRY(Check(fstatvfs(dir, &space), "statfs"));
    return space;
  }

  int WriteRefusal(int fd) override {
    return faccessat(AT_FDCWD, ProcPathOf(fd).c_str(), W_OK, AT_EACCESS) == 0 ? 0 : errno;
  }
  Result<Xattrs> ReadXattrs(int fd) override { return ReadXattrsOf(fd); }
  Result<> SetAttrs(int fd, const AttrUpdate& update) override { return SetAttrsOf(fd, update); }

  Result<> SyncAttrs(int fd) override {
    const mode_t type = TRY(TypeOf(fd));
    if (type != S_IFREG && type != S_IFDIR) return {};
    Fd opened = Reopen(fd, O_RDONLY);
    if (!opened.valid() && errno == EACCES && type == S_IFREG) opened = Reopen(fd, O_WRONLY);
    if (!opened.valid()) return Errno("open");
    const Result<> synced = Sync(opened.get());
    return type == S_IFDIR && MeansUnsupported(synced.code()) ? Result<>() : synced;
  }

  Result<> MakeDir(int dir, const std::string& name, mode_t mode) override {
    return Check(mkdirat(dir, name.c_str(), mode), "mkdir");
  }
  Result<> MakeSpecial(int dir, const std::string& name, mode_t mode, dev_t device) override {
    return Check(mknodat(dir, name.c_str(), mode, device), "mknod");
  }
  Result<> MakeSymlink(int dir, const std::string& name, const std::string& target) override {
    return Check(symlinkat(target.c_str(), dir, name.c_str()), "symlink");
  }
  Result<> Link(int dir, const std::string& name, int to_dir, const std::string& to_name) override {
    return Check(linkat(dir, name.c_str(), to_dir, to_name.c_str(), 0), "link");
  }
  Result<> Rename(int dir, const std::string& name, int to_dir, const std::string& to_name,
                  bool replace) override {
    if (replace) return Check(renameat(dir, name.c_str(), to_dir, to_name.c_str()), "rename");
    if (renameat2(dir, name.c_str(), to_dir, to_name.c_str(), RENAME_NOREPLACE) == 0) return {};
    return MeansUnsupported(errno) ? Error{EOPNOTSUPP} : Errno("rename");
  }
  Result<> Unlink(int dir, const std::string& name) override {
    return Check(unlinkat(dir, name.c_str(), 0), "unlink");
  }
  Result<> RemoveDir(int dir, const std::string& name) override {
    return Check(unlinkat(dir, name.c_str(), AT_REMOVEDIR), "rmdir");
  }

  IoTarget* io_target() override { return nullptr; }
  Result<> Truncate(int file, uint64_t size) override {
    return Check(TEMP_FAILURE_RETRY(ftruncate(file, static_cast<off_t>(size))), "truncate");
  }
  Result<> PunchHole(int file, uint64_t offset, uint64_t size) override {
    if (TEMP_FAILURE_RETRY(fallocate(file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                     static_cast<off_t>(offset), static_cast<off_t>(size))) == 0)
      return {};
    return errno == ENOSYS ? Error{EOPNOTSUPP} : Errno("punch a hole");
  }
  Result<uint64_t> Seek(int file, uint64_t offset, int whence) override {
    const off_t found = lseek(file, static_cast<off_t>(offset), whence);
    if (found < 0) return Errno(errno == ENXIO ? "" : "seek");
    return static_cast<uint64_t>(found);
  }
  Result<> Sync(int file) override { return Check(TEMP_FAILURE_RETRY(fsync(file)), "fsync"); }
};

}  // namespace

BackingSystem& TheBackingSystem() {
  static Kernel kernel;
  return stand_in<BackingSystem> != nullptr ? *stand_in<BackingSystem> : kernel;
}

}  // namespace tierfs::tiers

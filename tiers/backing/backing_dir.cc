#include "tiers/backing/backing_dir.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/vfs.h>

#include <climits>
#include <cstdio>

#include "base/env/blocking.h"
#include "tiers/backing/backing_server.h"
#include "tiers/backing/inode_attrs.h"

namespace tierfs::tiers {
namespace {

// Every call that takes a name starts here.
Result<> Approach(const std::string& name) {
  if (name.empty() || name == ".." || name.find_first_of(std::string_view("/\0", 2)) != std::string::npos) {
    return Error{.code = EINVAL, .context = "not a single name"};
  }
  AboutToBlock();
  return {};
}

Result<> Check(int status, std::string_view context) {
  if (status != 0) return Errno(context);
  return {};
}

// "No such name" is an ordinary answer to a question, so it has no context.
Error LookupError(std::string_view context) { return Errno(errno == ENOENT ? "" : context); }

Fd OpenAt(int directory, const std::string& name, int flags, mode_t mode = 0) {
  return Fd(TEMP_FAILURE_RETRY(openat(directory, name.c_str(), flags | O_CLOEXEC, mode)));
}

// Unlike opening ".", this needs no permission to search the directory.
Fd Reopen(int fd, int flags) { return OpenAt(AT_FDCWD, ProcPathOf(fd), flags); }

// This only refreshes the cache, so a kernel or file system that does not know how loses nothing.
void Revalidate(int directory, const char* name) {
  struct statx ignored{};
  statx(directory, name, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH | AT_STATX_FORCE_SYNC, STATX_BASIC_STATS,
        &ignored);
}

bool MeansUnsupported(int code) { return code == EINVAL || code == ENOSYS || code == EOPNOTSUPP; }

Result<> SyncDirectory(int fd) {
  const Fd readable = Reopen(fd, O_RDONLY | O_DIRECTORY);
  if (!readable.valid()) return errno == EACCES ? Result<>() : Errno("open a directory");
  if (TEMP_FAILURE_RETRY(fsync(readable.get())) != 0 && !MeansUnsupported(errno)) return Errno("fsync");
  return {};
}

}  // namespace

Result<BackingDir> BackingDir::OpenRoot(const std::filesystem::path& path,
                                        std::shared_ptr<EmulatedDevice> emulated) {
  AboutToBlock();
  Fd fd = OpenAt(AT_FDCWD, path, O_PATH | O_DIRECTORY);
  if (!fd.valid()) return Errno("open");
  auto server = std::make_shared<BackingServer>();
  server->emulated = std::move(emulated);
  return BackingDir(std::move(fd), std::move(server));
}

Result<BackingDir> BackingDir::OpenDir(const std::string& name) const {
  const EmulatedRequest asked = server_->Ask();
  TRY(Approach(name));
  Fd fd = OpenAt(fd_.get(), name, O_PATH | O_DIRECTORY | O_NOFOLLOW);
  if (!fd.valid()) return LookupError("open a directory");
  return BackingDir(std::move(fd), server_);
}

Result<BackingFile> BackingDir::OpenFile(const std::string& name, int flags, mode_t mode) const {
  const EmulatedRequest asked = server_->Ask();
  TRY(Approach(name));
  const Error not_regular{.code = ESTALE, .context = "open"};
  Fd fd = OpenAt(fd_.get(), name, flags | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY, mode);
  if (!fd.valid()) {
    if (errno == ELOOP || errno == EISDIR || errno == ENXIO) return not_regular;
    return (flags & O_CREAT) != 0 ? Errno("create") : LookupError("open");
  }
  if (TRY(TypeOf(fd.get())) != S_IFREG) return not_regular;
  // io_uring would honour O_NONBLOCK.
  if ((flags & O_PATH) == 0) TRY(Check(fcntl(fd.get(), F_SETFL, flags & ~O_NONBLOCK), "open"));
  return BackingFile(std::move(fd), server_);
}

Result<Fd> BackingDir::Pin(const std::string& name) const {
  TRY(Approach(name));
  Fd fd =
      name == "." ? Fd(fcntl(fd_.get(), F_DUPFD_CLOEXEC, 0)) : OpenAt(fd_.get(), name, O_PATH | O_NOFOLLOW);
  if (!fd.valid()) return LookupError("look up");
  return fd;
}

Result<int> BackingDir::WriteRefusal(const std::string& name) const {
  const EmulatedRequest asked = server_->Ask();
  const Fd entry = TRY(Pin(name));
  return faccessat(AT_FDCWD, ProcPathOf(entry.get()).c_str(), W_OK, AT_EACCESS) == 0 ? 0 : errno;
}

Result<struct stat> BackingDir::Stat(const std::string& name) const {
  const EmulatedRequest asked = server_->Ask();
  TRY(Approach(name));
  struct stat attr{};
  if (fstatat(fd_.get(), name == "." ? "" : name.c_str(), &attr, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH) != 0) {
    return LookupError("stat");
  }
  return attr;
}

Result<struct stat> BackingDir::FreshStat(const std::string& name) const {
  TRY(Approach(name));
  Revalidate(fd_.get(), name.c_str());
  return Stat(name);
}

void BackingDir::RefreshNames() const {
  AboutToBlock();
  ++server_->requests;
  Revalidate(fd_.get(), "");
}

Result<Xattrs> BackingDir::ReadXattrs(const std::string& name) const {
  const EmulatedRequest asked = server_->Ask();
  const Fd entry = TRY(Pin(name));
  return ReadXattrsOf(entry.get());
}

Result<> BackingDir::SetAttrs(const std::string& name, const AttrUpdate& update) const {
  const EmulatedRequest asked = server_->Ask({.writes = true});
  const Fd entry = TRY(Pin(name));
  return SetAttrsOf(entry.get(), update);
}

Result<> BackingDir::SyncAttrs(const std::string& name) const {
  const EmulatedRequest asked = server_->Ask({.writes = true});
  const Fd entry = TRY(Pin(name));
  const mode_t type = TRY(TypeOf(entry.get()));
  if (type != S_IFREG && type != S_IFDIR) return {};
  Fd opened = Reopen(entry.get(), O_RDONLY);
  if (!opened.valid() && errno == EACCES && type == S_IFREG) opened = Reopen(entry.get(), O_WRONLY);
  // Its mode shuts us out. Syncing the directory is the nearest that is left.
  if (!opened.valid()) return errno == EACCES ? Sync() : Errno("open");
  if (TEMP_FAILURE_RETRY(fsync(opened.get())) == 0 || (type == S_IFDIR && MeansUnsupported(errno))) return {};
  return Errno("fsync");
}

Result<std::string> BackingDir::ReadLink(const std::string& name) const {
  const EmulatedRequest asked = server_->Ask();
  TRY(Approach(name));
  std::string target(PATH_MAX, '\0');
  const ssize_t size = readlinkat(fd_.get(), name.c_str(), target.data(), target.size());
  if (size < 0) return LookupError("readlink");
  return target.substr(0, static_cast<size_t>(size));
}

Result<> BackingDir::List(const std::function<bool(const Entry&)>& visit) const {
  const EmulatedRequest asked = server_->Ask();
  AboutToBlock();
  Fd readable = Reopen(fd_.get(), O_RDONLY | O_DIRECTORY);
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
    if (!visit({.name = name, .ino = entry->d_ino, .type = static_cast<mode_t>(DTTOIF(entry->d_type))})) {
      return {};
    }
  }
}

Result<struct statvfs> BackingDir::Space() const {
  const EmulatedRequest asked = server_->Ask();
  AboutToBlock();
  struct statvfs space{};
  TRY(Check(fstatvfs(fd_.get(), &space), "statfs"));
  return space;
}

Result<> BackingDir::MakeDir(const std::string& name, mode_t mode) const {
  const EmulatedRequest asked = server_->Ask({.writes = true});
  TRY(Approach(name));
  return Check(mkdirat(fd_.get(), name.c_str(), mode), "mkdir");
}

Result<> BackingDir::MakeInode(const std::string& name, mode_t mode, dev_t device) const {
  const EmulatedRequest asked = server_->Ask({.writes = true});
  TRY(Approach(name));
  return Check(mknodat(fd_.get(), name.c_str(), mode, device), "mknod");
}

Result<> BackingDir::MakeSymlink(const std::string& name, const std::string& target) const {
  const EmulatedRequest asked = server_->Ask({.writes = true});
  TRY(Approach(name));
  return Check(symlinkat(target.c_str(), fd_.get(), name.c_str()), "symlink");
}

Result<> BackingDir::Link(const std::string& name, const BackingDir& to_dir,
                          const std::string& to_name) const {
  const EmulatedRequest asked = server_->Ask({.writes = true});
  TRY(Approach(name));
  TRY(Approach(to_name));
  return Check(linkat(fd_.get(), name.c_str(), to_dir.fd_.get(), to_name.c_str(), 0), "link");
}

Result<> BackingDir::Rename(const std::string& name, const BackingDir& to_dir, const std::string& to_name,
                            bool replace) const {
  const EmulatedRequest asked = server_->Ask({.writes = true});
  TRY(Approach(name));
  TRY(Approach(to_name));
  const auto rename_plainly = [&] {
    return Check(renameat(fd_.get(), name.c_str(), to_dir.fd_.get(), to_name.c_str()), "rename");
  };
  if (replace) return rename_plainly();
  // Even where the flag is refused, the kernel may look the name up afresh for this call.
  if (renameat2(fd_.get(), name.c_str(), to_dir.fd_.get(), to_name.c_str(), RENAME_NOREPLACE) == 0) return {};
  if (!MeansUnsupported(errno)) return Errno("rename");

  // FUSE asks its server for the name before it finds that out. NFS does not.
  std::call_once(server_->knows_type, [this] {
    constexpr long kFuseMagic = 0x65735546;  // Older headers lack it.
    struct statfs device{};
    ++server_->requests;
    server_->is_fuse = fstatfs(fd_.get(), &device) == 0 && device.f_type == kFuseMagic;
  });
  if (server_->is_fuse) return rename_plainly();

  // link and unlink would leave no gap, but they do not work on directories or everywhere, and a crash
  // between them leaves two names.
  to_dir.RefreshNames();
  const auto existing = to_dir.Stat(to_name);
  if (existing) return Error{.code = EEXIST, .context = "rename"};
  if (existing.code() != ENOENT) return existing.error();
  return rename_plainly();
}

Result<> BackingDir::Unlink(const std::string& name) const {
  const EmulatedRequest asked = server_->Ask({.writes = true});
  TRY(Approach(name));
  return Check(unlinkat(fd_.get(), name.c_str(), 0), "unlink");
}

Result<> BackingDir::RemoveDir(const std::string& name) const {
  const EmulatedRequest asked = server_->Ask({.writes = true});
  TRY(Approach(name));
  return Check(unlinkat(fd_.get(), name.c_str(), AT_REMOVEDIR), "rmdir");
}

Result<> BackingDir::Sync() const {
  const EmulatedRequest asked = server_->Ask({.writes = true});
  AboutToBlock();
  return SyncDirectory(fd_.get());
}

EmulatedDevice* BackingDir::emulated() const { return server_->emulated.get(); }

uint64_t BackingDir::requests() const { return server_->requests; }

std::string BackingDir::ProcPath() const { return ProcPathOf(fd_.get()); }

}  // namespace tierfs::tiers

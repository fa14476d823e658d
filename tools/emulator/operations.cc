#include "tools/emulator/operations.h"

#include <dirent.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <sys/uio.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <string>
#include <string_view>

#include "base/env/blocking.h"
#include "tools/emulator/server.h"

namespace tierfs::fs::emulator {
namespace {

using File = fuse_file_info;

Server& TheServer() { return *static_cast<Server*>(fuse_get_context()->private_data); }
int Store() { return TheServer().store.get(); }
int Descriptor(const File* file) { return static_cast<int>(file->fh); }

// The path below the store. FUSE has none for a file that was removed while open.
const char* Below(const char* path) {
  if (path == nullptr) return "";
  return path[1] == '\0' ? "." : path + 1;
}

// For the system calls that cannot start from a descriptor.
std::string ThroughProc(const char* path) { return fmt::format("/proc/self/fd/{}/{}", Store(), Below(path)); }

int Refusal(Request request, const char* path) {
  const Options& options = TheServer().options;
  return options.gate ? options.gate(request, Below(path)) : 0;
}

// Runs the system call `call` within the time of `modelled`. Returns its result, or a negative errno.
template <typename Call>
auto Serve(Request request, const char* path, Call call, tiers::DeviceRequest modelled = {})
    -> decltype(call()) {
  const int refusal = Refusal(request, path);
  modelled.writes = request != Request::kQuery;
  Turn& turn = Turn::Current();
  turn.Book(modelled);
  if (refusal == 0 && modelled.writes && request != Request::kWrite) ++TheServer().changes;
  auto result = refusal == 0 ? call() : -refusal;
  if (refusal == 0 && result < 0) result = -errno;
  turn.Wait();
  return result;
}

// For a call that may free blocks of the file at `path`.
int Recounting(const char* path, const auto& call) {
  Space& space = TheServer().space;
  const Fd file(space.limited() ? openat(Store(), Below(path), O_PATH | O_NOFOLLOW | O_CLOEXEC) : -1);
  const int result = call();
  if (result == 0 && file.valid()) space.Recount(file.get());
  return result;
}

// For a call that may change the blocks of an open file.
auto Recounted(const File* file, auto result) {
  if (result >= 0) TheServer().space.Recount(Descriptor(file));
  return result;
}

struct stat AttrOf(const File* file) {
  struct stat attr{};
  fstat(Descriptor(file), &attr);
  return attr;
}

int NoSpace() {
  errno = ENOSPC;
  return -1;
}

// Names

int MakeInode(const char* path, mode_t mode, dev_t device) {
  return Serve(Request::kNameChange, path, [&] { return mknodat(Store(), Below(path), mode, device); });
}

int MakeDir(const char* path, mode_t mode) {
  return Serve(Request::kNameChange, path, [&] { return mkdirat(Store(), Below(path), mode); });
}

int MakeSymlink(const char* target, const char* path) {
  return Serve(Request::kNameChange, path, [&] { return symlinkat(target, Store(), Below(path)); });
}

int MakeLink(const char* from, const char* to) {
  return Serve(Request::kNameChange, to, [&] { return linkat(Store(), Below(from), Store(), Below(to), 0); });
}

template <int kFlags>
int Remove(const char* path) {
  return Serve(Request::kNameChange, path,
               [&] { return Recounting(path, [&] { return unlinkat(Store(), Below(path), kFlags); }); });
}

int Rename(const char* from, const char* to, unsigned flags) {
  if (flags != 0 && TheServer().options.spartan) return -EINVAL;
  return Serve(Request::kNameChange, to, [&] {
    return Recounting(to, [&] { return renameat2(Store(), Below(from), Store(), Below(to), flags); });
  });
}

int ReadSymlink(const char* path, char* target, size_t size) {
  const ssize_t length =
      Serve(Request::kQuery, path, [&] { return readlinkat(Store(), Below(path), target, size - 1); });
  if (length < 0) return static_cast<int>(length);
  target[length] = '\0';
  return 0;
}

int List(const char* path, void* listing, fuse_fill_dir_t add, off_t /*offset*/, File* /*file*/,
         fuse_readdir_flags /*flags*/) {
  dirent** entries = nullptr;
  const int count = Serve(Request::kQuery, path,
                          [&] { return scandirat(Store(), Below(path), &entries, nullptr, nullptr); });
  for (int i = 0; i < count; ++i) {
    const struct stat attr = {.st_ino = entries[i]->d_ino,
                              .st_mode = static_cast<mode_t>(DTTOIF(entries[i]->d_type))};
    add(listing, entries[i]->d_name, &attr, 0, {});
    free(entries[i]);
  }
  free(static_cast<void*>(entries));
  return std::min(count, 0);
}

// Attributes

int GetAttr(const char* path, struct stat* attr, File* file) {
  return Serve(Request::kQuery, path, [&] {
    if (file != nullptr) return fstat(Descriptor(file), attr);
    return fstatat(Store(), Below(path), attr, AT_SYMLINK_NOFOLLOW);
  });
}

int SetMode(const char* path, mode_t mode, File* file) {
  return Serve(Request::kAttrChange, path, [&] {
    if (file != nullptr) return fchmod(Descriptor(file), mode);
    return fchmodat(Store(), Below(path), mode, 0);
  });
}

int SetOwner(const char* path, uid_t user, gid_t group, File* file) {
  return Serve(Request::kAttrChange, path, [&] {
    if (file != nullptr) return fchown(Descriptor(file), user, group);
    return fchownat(Store(), Below(path), user, group, AT_SYMLINK_NOFOLLOW);
  });
}

int SetTimes(const char* path, const timespec* times, File* file) {
  return Serve(Request::kAttrChange, path, [&] {
    if (file != nullptr) return futimens(Descriptor(file), times);
    return utimensat(Store(), Below(path), times, AT_SYMLINK_NOFOLLOW);
  });
}

int SetSize(const char* path, off_t size, File* file) {
  const auto cut = [&] {
    if (file != nullptr) return Recounted(file, ftruncate(Descriptor(file), size));
    return Recounting(path, [&] { return truncate(ThroughProc(path).c_str(), size); });
  };
  return Serve(Request::kAttrChange, path, [&] { return TheServer().cuts.Make(cut); });
}

int Answer(std::string_view question, char* value, size_t size) {
  const Server& server = TheServer();
  const auto answer = server.options.answer ? server.options.answer(question, server.status()) : std::nullopt;
  if (!answer) return -ENODATA;
  if (size != 0 && answer->copy(value, size) < answer->size()) return -ERANGE;
  return static_cast<int>(answer->size());
}

int GetXattr(const char* path, const char* name, char* value, size_t size) {
  if (std::string_view(name).starts_with(kQuestionPrefix))
    return Answer(name + kQuestionPrefix.size(), value, size);
  // The kernel asks FUSE for this one before every write. A real client does not ask its server.
  if (std::string_view(name) == "security.capability") return -ENODATA;
  return static_cast<int>(
      Serve(Request::kQuery, path, [&] { return lgetxattr(ThroughProc(path).c_str(), name, value, size); }));
}

int ListXattrs(const char* path, char* names, size_t size) {
  return static_cast<int>(
      Serve(Request::kQuery, path, [&] { return llistxattr(ThroughProc(path).c_str(), names, size); }));
}

int SetXattr(const char* path, const char* name, const char* value, size_t size, int flags) {
  return Serve(Request::kAttrChange, path,
               [&] { return lsetxattr(ThroughProc(path).c_str(), name, value, size, flags); });
}

int RemoveXattr(const char* path, const char* name) {
  return Serve(Request::kAttrChange, path, [&] { return lremovexattr(ThroughProc(path).c_str(), name); });
}

int GetSpace(const char* path, struct statvfs* space) {
  return Serve(Request::kQuery, path, [&] {
    const int result = fstatvfs(Store(), space);
    if (result == 0) TheServer().space.Limit(*space);
    return result;
  });
}

// Contents

int Create(const char* path, mode_t mode, File* file) {
  const Request request = (file->flags & O_CREAT) != 0 ? Request::kNameChange : Request::kQuery;
  // FUSE's buffers are not aligned, and the store's own cache is no part of the model.
  // Each write says whether it appends.
  const int flags = (file->flags & ~(O_DIRECT | O_APPEND)) | O_CLOEXEC;
  const int fd = Serve(request, path, [&] { return openat(Store(), Below(path), flags, mode); });
  if (fd < 0) return fd;
  file->fh = fd;
  return (flags & O_TRUNC) != 0 ? Recounted(file, 0) : 0;
}

int Open(const char* path, File* file) { return Create(path, 0, file); }

int Read(const char* path, char* data, size_t size, off_t offset, File* file) {
  // Only bytes that exist take time.
  const struct stat attr = AttrOf(file);
  const uint64_t bytes = std::clamp<off_t>(attr.st_size - offset, 0, static_cast<off_t>(size));
  const ssize_t length =
      Serve(Request::kQuery, path, [&] { return pread(Descriptor(file), data, size, offset); },
            {.file = attr.st_ino, .offset = static_cast<uint64_t>(offset), .bytes = bytes});
  if (length > 0) TheServer().read_bytes += length;
  return static_cast<int>(length);
}

int Write(const char* path, const char* data, size_t size, off_t offset, File* file) {
  const struct stat attr = AttrOf(file);
  const auto store = [&]() -> ssize_t {
    if (!TheServer().space.AdmitsWrite(attr, offset, size)) return NoSpace();
    // Another name of the file may have made it longer than the kernel knows. Mapped pages never append.
    const bool appends = (file->flags & O_APPEND) != 0 && file->writepage == 0;
    const iovec bytes{const_cast<char*>(data), size};
    return Recounted(file, pwritev2(Descriptor(file), &bytes, 1, offset, appends ? RWF_APPEND : 0));
  };
  const ssize_t length = Serve(Request::kWrite, path, store,
                               {.file = attr.st_ino, .offset = static_cast<uint64_t>(offset), .bytes = size});
  if (length > 0) TheServer().written_bytes += length;
  return static_cast<int>(length);
}

int Allocate(const char* path, int mode, off_t offset, off_t size, File* file) {
  if (TheServer().options.spartan) return -EOPNOTSUPP;
  return Serve(Request::kWrite, path, [&] {
    const bool frees = (mode & FALLOC_FL_PUNCH_HOLE) != 0;
    if (!frees && !TheServer().space.AdmitsReserving(AttrOf(file), offset, size)) return NoSpace();
    return Recounted(file, fallocate(Descriptor(file), mode, offset, size));
  });
}

off_t Seek(const char* path, off_t offset, int whence, File* file) {
  if (TheServer().options.spartan) return -ENOSYS;
  return Serve(Request::kQuery, path, [&] { return lseek(Descriptor(file), offset, whence); });
}

int SyncStore(int fd) {
  if (TheServer().options.spartan) return 0;
  AboutToBlock();
  return fsync(fd);
}

int Sync(const char* path, int /*data_only*/, File* file) {
  return Serve(Request::kWrite, path, [&] { return SyncStore(Descriptor(file)); });
}

int SyncDir(const char* path, int /*data_only*/, File* /*file*/) {
  if (TheServer().options.spartan) return -ENOSYS;
  return Serve(Request::kWrite, path, [&] {
    const Fd dir(openat(Store(), Below(path), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    return dir.valid() ? SyncStore(dir.get()) : -1;
  });
}

// The kernel leaves permissions to the store, so it has to ask.
int Access(const char* path, int wanted) {
  return faccessat(Store(), Below(path), wanted, AT_EACCESS) == 0 ? 0 : -errno;
}

int Release(const char* /*path*/, File* file) { return close(Descriptor(file)) == 0 ? 0 : -errno; }

void* Init(fuse_conn_info* connection, fuse_config* config) {
  connection->want = 0;  // So that libfuse expects the plain layout of every request.
  config->direct_io = 1;
  config->use_ino = 1;
  // Otherwise a file that is removed while open keeps a hidden name, as on NFS.
  const Options& options = TheServer().options;
  config->hard_remove = options.spartan && !options.silly_rename ? 1 : 0;
  if (options.name_cache) config->entry_timeout = config->negative_timeout = 30;
  return &TheServer();
}

}  // namespace

fuse_operations Operations() {
  return {.getattr = GetAttr,
          .readlink = ReadSymlink,
          .mknod = MakeInode,
          .mkdir = MakeDir,
          .unlink = Remove<0>,
          .rmdir = Remove<AT_REMOVEDIR>,
          .symlink = MakeSymlink,
          .rename = Rename,
          .link = MakeLink,
          .chmod = SetMode,
          .chown = SetOwner,
          .truncate = SetSize,
          .open = Open,
          .read = Read,
          .write = Write,
          .statfs = GetSpace,
          .release = Release,
          .fsync = Sync,
          .setxattr = SetXattr,
          .getxattr = GetXattr,
          .listxattr = ListXattrs,
          .removexattr = RemoveXattr,
          .readdir = List,
          .fsyncdir = SyncDir,
          .init = Init,
          .access = Access,
          .create = Create,
          .utimens = SetTimes,
          .fallocate = Allocate,
          .lseek = Seek};
}

}  // namespace tierfs::fs::emulator

#include "test/explore/memory_backing.h"

#include <fcntl.h>

#include <algorithm>

#include "base/env/thread.h"

namespace tierfs::test {

using namespace std::chrono_literals;

MemoryBacking::MemoryBacking(Dice& dice, Fibers& fibers, Journal& journal)
    : tree(dice.OneOf<Duration>({1ns, 4ms})),
      latency(dice.OneOf<Duration>({0us, 200us, 4ms})),
      refuse_one_in(dice.OneOf<uint64_t>({0, 0, 100, 20})),
      dice_(dice),
      fibers_(fibers),
      journal_(journal),
      has_rename_flags_(!dice.OneIn(4)),
      has_holes_(!dice.OneIn(4)),
      null_(open("/dev/null", O_RDONLY | O_CLOEXEC)) {}

void MemoryBacking::Travel() { SleepFor(1us + dice_.UpTo(latency)); }

auto MemoryBacking::Ask(const auto& look) {
  Travel();
  auto answer = look();
  Travel();
  return answer;
}

Result<> MemoryBacking::Change(const std::string& what, const auto& change) {
  return Ask([&] {
    const bool refused = dice_.OneIn(refuse_one_in);
    const bool made = !refused || dice_.OneIn(3);
    Result<> outcome = made ? change() : Error{dice_.OneOf({EIO, EDQUOT})};
    const bool unanswered = refused && outcome.ok();
    const std::string failure = outcome ? "" : " (" + outcome.error().Message() + ")";
    journal_.Note("{:10.6f}     backing: {}{}", fibers_.seconds(), what,
                  unanswered ? " (made, but EIO)" : failure);
    if (outcome) after_change();
    return unanswered ? Error{EIO} : outcome;
  });
}

Fd MemoryBacking::Hold(ino_t number) {
  Fd fd(dup(null_.get()));
  held_[fd.get()] = number;
  return fd;
}

Result<Fd> MemoryBacking::OpenRoot(const std::filesystem::path& /*path*/) { return Hold(tree.live().top); }

Result<Fd> MemoryBacking::Pin(int dir, const std::string& name) {
  return Hold(TRY(Ask([&] { return tree.Find(At(dir), name); })));
}

Result<Fd> MemoryBacking::OpenDir(int dir, const std::string& name) {
  Fd fd = TRY(Pin(dir, name));
  if (!S_ISDIR(tree[At(fd.get())].attr.st_mode)) return Error{ENOTDIR};
  return fd;
}

Result<Fd> MemoryBacking::OpenFile(int dir, const std::string& name, int flags, mode_t mode) {
  ino_t number = 0;
  const auto open_it = [&]() -> Result<> {
    const bool makes = (flags & O_CREAT) != 0 && ((flags & O_EXCL) != 0 || !tree.Find(At(dir), name));
    number = TRY(makes ? Make(dir, name, S_IFREG | mode) : tree.Find(At(dir), name));
    if (!S_ISREG(tree[number].attr.st_mode)) return Error{ESTALE};
    if ((flags & O_TRUNC) != 0) {
      tree[number].data.clear();
      tree.NoteWritten(number);
    }
    return {};
  };
  TRY((flags & (O_CREAT | O_TRUNC)) != 0 ? Change(fmt::format("create #{}/{}", At(dir), name), open_it)
                                         : Ask(open_it));
  return Hold(number);
}

Result<struct stat> MemoryBacking::Stat(int fd, const std::string& name) {
  return Ask([&]() -> Result<struct stat> { return tree[TRY(tree.Find(At(fd), name))].attr; });
}

Result<std::string> MemoryBacking::ReadLink(int dir, const std::string& name) {
  const Image::Inode& inode = tree[TRY(Ask([&] { return tree.Find(At(dir), name); }))];
  if (!S_ISLNK(inode.attr.st_mode)) return Error{EINVAL};
  return inode.data;
}

Result<> MemoryBacking::List(int dir, const std::function<bool(const tiers::BackingEntry&)>& visit) {
  for (const auto& [name, number] : Ask([&] { return tree[At(dir)].entries; })) {
    if (!visit({name, number, tree[number].attr.st_mode & S_IFMT})) break;
  }
  return {};
}

Result<struct statvfs> MemoryBacking::Space(int /*dir*/) {
  constexpr uint64_t kBlocks = 1 << 20;
  return (struct statvfs){.f_bsize = kPageBytes,
                          .f_frsize = kPageBytes,
                          .f_blocks = kBlocks,
                          .f_bfree = kBlocks,
                          .f_bavail = kBlocks};
}

Result<tiers::Xattrs> MemoryBacking::ReadXattrs(int fd) {
  return Ask([&] { return tiers::Xattrs(tree[At(fd)].xattrs.begin(), tree[At(fd)].xattrs.end()); });
}

Result<> MemoryBacking::SetAttrs(int fd, const tiers::AttrUpdate& update) {
  return Change(fmt::format("set attributes of #{}", At(fd)), [&]() -> Result<> {
    Image::Inode& inode = tree[At(fd)];
    for (const auto& [name, value] : update.xattrs) {
      inode.xattrs.erase(name);
      if (value) inode.xattrs.emplace(name, *value);
    }
    if (update.mode && !S_ISLNK(inode.attr.st_mode))
      inode.attr.st_mode = (inode.attr.st_mode & S_IFMT) | (*update.mode & ALLPERMS);
    inode.attr.st_uid = update.uid.value_or(inode.attr.st_uid);
    inode.attr.st_gid = update.gid.value_or(inode.attr.st_gid);
    if (update.atime) inode.attr.st_atim = update.atime->ToTimespec();
    if (update.mtime) inode.attr.st_mtim = update.mtime->ToTimespec();
    tree.NoteChanged(At(fd));
    return {};
  });
}

Result<> MemoryBacking::CheckFree(ino_t dir, const std::string& name) {
  if (tree[dir].attr.st_nlink == 0) return Error{ENOENT};
  return tree.Find(dir, name) ? Error{EEXIST} : Result<>();
}

Result<ino_t> MemoryBacking::Make(int dir, const std::string& name, mode_t mode) {
  constexpr mode_t kUmask = 022;
  TRY(CheckFree(At(dir), name));
  const ino_t number = tree.Make(At(dir), name, S_ISLNK(mode) ? mode : mode & ~kUmask);
  journal_.Note("{:10.6f}     backing: #{} is new", fibers_.seconds(), number);
  return number;
}

Result<> MemoryBacking::MakeDir(int dir, const std::string& name, mode_t mode) {
  return MakeSpecial(dir, name, S_IFDIR | (mode & ALLPERMS), 0);
}

Result<> MemoryBacking::MakeSpecial(int dir, const std::string& name, mode_t mode, dev_t /*device*/) {
  return Change(fmt::format("make #{}/{} {:o}", At(dir), name, mode), [&]() -> Result<> {
    TRY(Make(dir, name, mode));
    return {};
  });
}

Result<> MemoryBacking::MakeSymlink(int dir, const std::string& name, const std::string& target) {
  return Change(fmt::format("symlink #{}/{}", At(dir), name), [&]() -> Result<> {
    const ino_t number = TRY(Make(dir, name, S_IFLNK | ACCESSPERMS));
    tree[number].data = target;
    tree.NoteWritten(number);
    return {};
  });
}

Result<> MemoryBacking::Link(int dir, const std::string& name, int to_dir, const std::string& to_name) {
  return Change(fmt::format("link #{}/{} #{}/{}", At(dir), name, At(to_dir), to_name), [&]() -> Result<> {
    const ino_t number = TRY(tree.Find(At(dir), name));
    TRY(CheckFree(At(to_dir), to_name));
    if (S_ISDIR(tree[number].attr.st_mode)) return Error{EPERM};
    tree.Link(number, At(to_dir), to_name);
    return {};
  });
}

bool MemoryBacking::IsWithin(ino_t number, ino_t top) {
  return number == top || std::ranges::any_of(tree[top].entries, [&](const auto& entry) {
           return IsWithin(number, entry.second);
         });
}

Result<> MemoryBacking::Move(ino_t dir, const std::string& name, ino_t to_dir, const std::string& to_name,
                             bool replace) {
  const ino_t number = TRY(tree.Find(dir, name));
  const Result<ino_t> victim = tree.Find(to_dir, to_name);
  if (!victim || !replace) TRY(CheckFree(to_dir, to_name));
  if (IsWithin(to_dir, number)) return Error{EINVAL};
  if (victim) {
    if (*victim == number) return {};
    const bool is_dir = S_ISDIR(tree[number].attr.st_mode);
    if (S_ISDIR(tree[*victim].attr.st_mode) != is_dir) return Error{is_dir ? ENOTDIR : EISDIR};
    if (!tree[*victim].entries.empty()) return Error{ENOTEMPTY};
    tree.Unlink(to_dir, to_name);
  }
  tree.Unlink(dir, name);
  tree.Link(number, to_dir, to_name);
  return {};
}

Result<> MemoryBacking::Rename(int dir, const std::string& name, int to_dir, const std::string& to_name,
                               bool replace) {
  if (!replace && !has_rename_flags_) return Error{EOPNOTSUPP};
  return Change(fmt::format("rename #{}/{} #{}/{}", At(dir), name, At(to_dir), to_name),
                [&] { return Move(At(dir), name, At(to_dir), to_name, replace); });
}

Result<> MemoryBacking::Unlink(int dir, const std::string& name) {
  return Change(fmt::format("unlink #{}/{}", At(dir), name), [&]() -> Result<> {
    if (S_ISDIR(tree[TRY(tree.Find(At(dir), name))].attr.st_mode)) return Error{EISDIR};
    tree.Unlink(At(dir), name);
    return {};
  });
}

Result<> MemoryBacking::RemoveDir(int dir, const std::string& name) {
  return Change(fmt::format("rmdir #{}/{}", At(dir), name), [&]() -> Result<> {
    const Image::Inode& inode = tree[TRY(tree.Find(At(dir), name))];
    if (!S_ISDIR(inode.attr.st_mode)) return Error{ENOTDIR};
    if (!inode.entries.empty()) return Error{ENOTEMPTY};
    tree.Unlink(At(dir), name);
    return {};
  });
}

Result<> MemoryBacking::Truncate(int file, uint64_t size) {
  return Change(fmt::format("truncate #{} to {}", At(file), size), [&]() -> Result<> {
    tree[At(file)].data.resize(size);
    tree.NoteWritten(At(file));
    return {};
  });
}

Result<> MemoryBacking::PunchHole(int file, uint64_t offset, uint64_t size) {
  if (!has_holes_) return Error{EOPNOTSUPP};
  return Change(fmt::format("punch #{} {}+{}", At(file), offset, size), [&]() -> Result<> {
    std::string& data = tree[At(file)].data;
    if (offset < data.size()) std::fill_n(&data[offset], std::min(size, data.size() - offset), '\0');
    tree.NoteWritten(At(file));
    return {};
  });
}

Result<uint64_t> MemoryBacking::Seek(int file, uint64_t offset, int whence) {
  const uint64_t size = Ask([&] { return tree[At(file)].data.size(); });
  if (offset >= size) return Error{ENXIO};
  return whence == SEEK_DATA ? offset : size;
}

Result<> MemoryBacking::Sync(int file) {
  return Change(fmt::format("sync #{}", At(file)), [&]() -> Result<> {
    tree.Sync(At(file));
    return {};
  });
}

tiers::IoCompletion MemoryBacking::Transfer(const tiers::IoRequest& request) {
  const ino_t number = At(request.fd);
  std::string& data = tree[number].data;
  if (request.kind == tiers::IoRequest::Kind::kRead) {
    const size_t size =
        Ask([&] { return data.copy(request.data, request.size, std::min(request.offset, data.size())); });
    return {.tag = request.tag, .transferred = size};
  }
  const Result<> written =
      Change(fmt::format("write #{} {}+{}", number, request.offset, request.size), [&]() -> Result<> {
        data.resize(std::max(data.size(), request.offset + request.size));
        std::copy_n(request.data, request.size, &data[request.offset]);
        tree.NoteWritten(number);
        return {};
      });
  return {.tag = request.tag, .error = written.code(), .transferred = written ? request.size : 0};
}

}  // namespace tierfs::test

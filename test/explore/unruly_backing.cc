#include "test/explore/unruly_backing.h"

#include <fcntl.h>

#include <algorithm>

#include "base/env/thread.h"

namespace tierfs::test {

using namespace std::chrono_literals;

UnrulyBacking::UnrulyBacking(DurableTree& files, Dice& dice, Fibers& fibers, Journal& journal)
    : MemoryBacking(files),
      tree(files),
      latency(dice.OneOf<Duration>({0us, 200us, 4ms})),
      refuse_one_in(dice.OneOf<uint64_t>({0, 0, 100, 20})),
      dice_(dice),
      fibers_(fibers),
      journal_(journal),
      has_rename_flags_(!dice.OneIn(4)),
      has_holes_(!dice.OneIn(4)) {}

void UnrulyBacking::Travel() { SleepFor(1us + dice_.UpTo(latency)); }

auto UnrulyBacking::Ask(const auto& look) {
  Travel();
  auto answer = look();
  Travel();
  return answer;
}

Result<> UnrulyBacking::Change(const std::string& what, const auto& change) {
  return Ask([&] {
    const bool refused = dice_.OneIn(refuse_one_in);
    const bool made = !refused || dice_.OneIn(3);
    const ino_t newest = tree.last_number();
    Result<> outcome = made ? change() : Error{dice_.OneOf({EIO, EDQUOT})};
    if (tree.last_number() != newest)
      journal_.Note("{:10.6f}     backing: #{} is new", fibers_.seconds(), tree.last_number());
    const bool unanswered = refused && outcome.ok();
    const std::string failure = outcome ? "" : " (" + outcome.error().Message() + ")";
    journal_.Note("{:10.6f}     backing: {}{}", fibers_.seconds(), what,
                  unanswered ? " (made, but EIO)" : failure);
    if (outcome) after_change();
    return unanswered ? Error{EIO} : outcome;
  });
}

Result<Fd> UnrulyBacking::Pin(int dir, const std::string& name) {
  return Ask([&] { return MemoryBacking::Pin(dir, name); });
}

Result<Fd> UnrulyBacking::OpenFile(int dir, const std::string& name, int flags, mode_t mode) {
  Fd fd;
  const auto open_it = [&]() -> Result<> {
    fd = TRY(MemoryBacking::OpenFile(dir, name, flags, mode));
    if ((flags & O_TRUNC) != 0) tree[At(fd.get())].data.clear();
    return {};
  };
  TRY((flags & (O_CREAT | O_TRUNC)) != 0 ? Change(fmt::format("create #{}/{}", At(dir), name), open_it)
                                         : Ask(open_it));
  return fd;
}

Result<struct stat> UnrulyBacking::Stat(int fd, const std::string& name) {
  return Ask([&] { return MemoryBacking::Stat(fd, name); });
}

Result<std::string> UnrulyBacking::ReadLink(int dir, const std::string& name) {
  return Ask([&] { return MemoryBacking::ReadLink(dir, name); });
}

Result<> UnrulyBacking::List(int dir, const std::function<bool(const tiers::BackingEntry&)>& visit) {
  return Ask([&] { return MemoryBacking::List(dir, visit); });
}

Result<tiers::Xattrs> UnrulyBacking::ReadXattrs(int fd) {
  return Ask([&] { return MemoryBacking::ReadXattrs(fd); });
}

Result<> UnrulyBacking::SetAttrs(int fd, const tiers::AttrUpdate& update) {
  return Change(fmt::format("set attributes of #{}", At(fd)),
                [&] { return MemoryBacking::SetAttrs(fd, update); });
}

Result<> UnrulyBacking::MakeSpecial(int dir, const std::string& name, mode_t mode, dev_t device) {
  return Change(fmt::format("make #{}/{} {:o}", At(dir), name, mode),
                [&] { return MemoryBacking::MakeSpecial(dir, name, mode, device); });
}

Result<> UnrulyBacking::MakeSymlink(int dir, const std::string& name, const std::string& target) {
  return Change(fmt::format("symlink #{}/{}", At(dir), name),
                [&] { return MemoryBacking::MakeSymlink(dir, name, target); });
}

Result<> UnrulyBacking::Link(int dir, const std::string& name, int to_dir, const std::string& to_name) {
  return Change(fmt::format("link #{}/{} #{}/{}", At(dir), name, At(to_dir), to_name),
                [&] { return MemoryBacking::Link(dir, name, to_dir, to_name); });
}

Result<> UnrulyBacking::Rename(int dir, const std::string& name, int to_dir, const std::string& to_name,
                               bool replace) {
  if (!replace && !has_rename_flags_) return Error{EOPNOTSUPP};
  return Change(fmt::format("rename #{}/{} #{}/{}", At(dir), name, At(to_dir), to_name),
                [&] { return MemoryBacking::Rename(dir, name, to_dir, to_name, replace); });
}

Result<> UnrulyBacking::Unlink(int dir, const std::string& name) {
  return Change(fmt::format("unlink #{}/{}", At(dir), name),
                [&] { return MemoryBacking::Unlink(dir, name); });
}

Result<> UnrulyBacking::RemoveDir(int dir, const std::string& name) {
  return Change(fmt::format("rmdir #{}/{}", At(dir), name),
                [&] { return MemoryBacking::RemoveDir(dir, name); });
}

Result<> UnrulyBacking::Truncate(int file, uint64_t size) {
  return Change(fmt::format("truncate #{} to {}", At(file), size), [&] {
    tree[At(file)].data.resize(size);
    return MemoryBacking::Truncate(file, size);
  });
}

Result<> UnrulyBacking::PunchHole(int file, uint64_t offset, uint64_t size) {
  if (!has_holes_) return Error{EOPNOTSUPP};
  return Change(fmt::format("punch #{} {}+{}", At(file), offset, size), [&] {
    std::string& data = tree[At(file)].data;
    if (offset < data.size()) std::fill_n(&data[offset], std::min(size, data.size() - offset), '\0');
    return MemoryBacking::PunchHole(file, offset, size);
  });
}

Result<uint64_t> UnrulyBacking::Seek(int file, uint64_t offset, int whence) {
  return Ask([&] { return MemoryBacking::Seek(file, offset, whence); });
}

Result<> UnrulyBacking::Sync(int file) {
  return Change(fmt::format("sync #{}", At(file)), [&]() -> Result<> {
    tree.Sync(At(file));
    return {};
  });
}

tiers::IoCompletion UnrulyBacking::Transfer(const tiers::IoRequest& request) {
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
        tree.NoteData(number);
        return {};
      });
  return {.tag = request.tag, .error = written.code(), .transferred = written ? request.size : 0};
}

}  // namespace tierfs::test

#include "test/fs/reference/operation.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "test/fs/reference/tree.h"
#include "test/support/noise.h"

namespace tierfs::test {
namespace {

using Kind = Operation::Kind;

Timestamp TimeFrom(uint64_t seed) {
  return {static_cast<int64_t>(seed % kSetTimesEnd.seconds), static_cast<uint32_t>(seed % 999'999'937)};
}

// Half of it compresses, and half begins as other files do.
std::string DataOf(const Operation& op) {
  const uint64_t seed = op.seed % 4 < 2 ? op.seed : 0;
  return op.seed % 2 == 0 ? Noise(op.size, seed) : Prose(op.size, seed);
}

}  // namespace

std::string Describe(const Operation& operation) {
  static constexpr std::array kNames{"open",      "close",        "read",  "write",    "resize",  "allocate",
                                     "fsync",     "put",          "get",   "truncate", "make",    "symlink",
                                     "link",      "unlink",       "rmdir", "rename",   "chmod",   "set-mtime",
                                     "set-xattr", "remove-xattr", "flush", "restart",  "compare", "pause"};
  static_assert(kNames.size() == static_cast<size_t>(Kind::kPause) + 1);
  std::string text = kNames.at(static_cast<size_t>(operation.kind));
  if (operation.kind <= Kind::kFsync) text += fmt::format(" #{}", operation.slot);
  if (!operation.path.empty()) text += " " + Quoted(operation.path);
  if (!operation.other.empty()) text += " " + Quoted(operation.other);
  if (operation.flags != 0) text += fmt::format(" flags={:#o}", operation.flags);
  if (operation.mode != 0) text += fmt::format(" mode={:#o}", operation.mode);
  if (operation.offset != 0) text += fmt::format(" offset={}", operation.offset);
  if (operation.size != 0) text += fmt::format(" size={}", operation.size);
  return text;
}

Result<std::string> Player::Play(const Operation& operation) {
  if (operation.kind == Kind::kRead)
    return driver_.Read(In(operation.slot), operation.offset, operation.size);
  if (operation.kind == Kind::kGet) return driver_.Get(operation.path);
  TRY(Change(operation));
  return std::string();
}

Result<> Player::Change(const Operation& op) {
  const Handle file = In(op.slot);
  switch (op.kind) {
    case Kind::kOpen:
      slots_.at(op.slot) = TRY(driver_.Open(op.path, op.flags, op.mode));
      return {};
    case Kind::kClose:
      slots_.at(op.slot).reset();
      return driver_.Close(file);
    case Kind::kWrite:
      return driver_.Write(file, op.offset, DataOf(op));
    case Kind::kResize:
      return driver_.Resize(file, op.size);
    case Kind::kAllocate:
      return driver_.Allocate(file, op.flags, op.offset, op.size);
    case Kind::kFsync:
      return driver_.Fsync(file);
    case Kind::kPut:
      return driver_.Put(op.path, DataOf(op));
    case Kind::kTruncate:
      return driver_.Truncate(op.path, op.size);
    case Kind::kMake:
      return driver_.Make(op.path, op.mode);
    case Kind::kSymlink:
      return driver_.Symlink(op.path, op.other);
    case Kind::kLink:
      return driver_.Link(op.path, op.other);
    case Kind::kUnlink:
      return driver_.Unlink(op.path);
    case Kind::kRemoveDir:
      return driver_.RemoveDir(op.path);
    case Kind::kRename:
      return driver_.Rename(op.path, op.other, op.flags);
    case Kind::kChmod:
      return driver_.Chmod(op.path, op.mode);
    case Kind::kSetMtime:
      return driver_.SetMtime(op.path, TimeFrom(op.seed));
    case Kind::kSetXattr:
      return driver_.SetXattr(op.path, op.other, Noise(op.size, op.seed));
    case Kind::kRemoveXattr:
      return driver_.RemoveXattr(op.path, op.other);
    default:
      return Explained(ENOSYS, Describe(op) + " is not for a driver");
  }
}

Result<> Player::CloseAll() {
  for (size_t slot = 0; slot < kSlots; ++slot) {
    if (IsOpen(slot)) TRY(Change({.kind = Kind::kClose, .slot = slot}));
  }
  return {};
}

bool Player::AnyOpen() const {
  return std::ranges::any_of(slots_, [](const auto& slot) { return slot.has_value(); });
}

}  // namespace tierfs::test

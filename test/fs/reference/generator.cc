#include "test/fs/reference/generator.h"

#include <algorithm>
#include <cstdio>
#include <utility>

#include "base/bytes.h"

namespace tierfs::test {
namespace {

constexpr std::array kNames{"a", "b", "c", "\xff \n"};
constexpr size_t kDeepestParent = 2;
constexpr uint64_t kSegmentsPerFile = 4;

size_t Depth(const std::string& path) { return path.empty() ? 0 : std::ranges::count(path, '/') + 1; }

bool Contains(std::initializer_list<mode_t> types, mode_t type) {
  return std::ranges::count(types, type) > 0;
}

}  // namespace

Generator::Generator(uint64_t seed, const GeneratorOptions& options, const Model& model, const Player& player)
    : random_(seed), options_(options), model_(model), player_(player) {}

Operation Generator::Next() {
  paths_ = model_.Paths();
  while (planned_.empty()) {
    const Operation blank{.kind = AnyKind(), .seed = random_()};
    std::optional<Operation> made;
    if (blank.kind <= Kind::kFsync) {
      made = OnSlot(blank);
    } else if (blank.kind <= Kind::kTruncate) {
      made = OnContents(blank);
    } else if (blank.kind <= Kind::kRename) {
      made = OnNames(blank);
    } else if (blank.kind <= Kind::kRemoveXattr) {
      made = OnAttributes(blank);
    } else if (options_.whole_system) {
      made = blank;
      if (blank.kind == Kind::kFlush && Below(2) == 0) made->path = Mostly({S_IFREG, S_IFDIR});
      if (!paths_.contains(made->path)) made.reset();
    }
    if (made) planned_.push_front(*made);
  }
  Operation next = planned_.front();
  planned_.pop_front();
  return next;
}

Operation::Kind Generator::AnyKind() {
  static constexpr std::array<std::pair<Kind, uint64_t>, 24> kPercent{{
      {Kind::kOpen, 10},  {Kind::kClose, 5},    {Kind::kRead, 5},      {Kind::kWrite, 14},
      {Kind::kResize, 2}, {Kind::kAllocate, 3}, {Kind::kFsync, 3},     {Kind::kPut, 8},
      {Kind::kGet, 3},    {Kind::kTruncate, 2}, {Kind::kMake, 5},      {Kind::kSymlink, 1},
      {Kind::kLink, 3},   {Kind::kUnlink, 6},   {Kind::kRemoveDir, 3}, {Kind::kRename, 12},
      {Kind::kChmod, 2},  {Kind::kSetMtime, 3}, {Kind::kSetXattr, 2},  {Kind::kRemoveXattr, 1},
      {Kind::kFlush, 3},  {Kind::kRestart, 1},  {Kind::kCompare, 1},   {Kind::kPause, 2},
  }};
  uint64_t roll = Below(100);
  for (const auto& [kind, percent] : kPercent) {
    if (roll < percent) return kind;
    roll -= percent;
  }
  return Kind::kCompare;
}

std::optional<Operation> Generator::OnSlot(Operation op) {
  op.slot = Below(kSlots);
  if (player_.IsOpen(op.slot) == (op.kind == Kind::kOpen)) return std::nullopt;
  if (op.kind == Kind::kOpen) {
    op.flags = O_RDWR | OneOf({0, 0, O_TRUNC, O_CREAT, O_CREAT | O_TRUNC, O_CREAT | O_EXCL});
    op.path = (op.flags & O_CREAT) != 0 ? AnyName() : Mostly({S_IFREG});
    if ((op.flags & O_CREAT) != 0) op.mode = AnyMode(S_IFREG);
    if (!IsMissingOr(op.path, {S_IFREG})) return std::nullopt;
  } else if (op.kind == Kind::kResize) {
    op.size = AnyOffset();
  } else if (op.kind != Kind::kClose && op.kind != Kind::kFsync) {
    op.offset = AnyOffset();
    op.size = AnySize();
  }
  if (op.kind == Kind::kAllocate) {
    constexpr int kPunch = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
    op.flags =
        OneOf({0, FALLOC_FL_KEEP_SIZE, kPunch, kPunch, options_.zero_range ? FALLOC_FL_ZERO_RANGE : 0});
  }
  return op;
}

std::optional<Operation> Generator::OnContents(Operation op) {
  op.path = op.kind == Kind::kPut ? AnyName() : Mostly({S_IFREG});
  if (op.kind != Kind::kGet) op.size = AnyOffset();
  if (!IsMissingOr(op.path, {S_IFREG})) return std::nullopt;
  return op;
}

std::optional<Operation> Generator::OnNames(Operation op) {
  switch (op.kind) {
    case Kind::kMake: {
      const mode_t type = Below(6) == 0 ? S_IFIFO : S_IFDIR;
      op.path = AnyName();
      op.mode = type | AnyMode(type);
      return op;
    }
    case Kind::kSymlink:
      op.path = AnyName();
      op.other = "nowhere/" + AnyName();
      return op;
    case Kind::kLink:
      op.path = Mostly({S_IFREG, S_IFLNK, S_IFIFO});
      op.other = AnyName();
      if (!IsMissingOr(op.path, {S_IFREG, S_IFLNK, S_IFIFO})) return std::nullopt;
      return op;
    case Kind::kUnlink:
      op.path = Mostly({S_IFREG, S_IFLNK, S_IFIFO});
      return op;
    case Kind::kRemoveDir:
      op.path = Mostly({S_IFDIR});
      return op;
    default:
      return AnyRename(op);
  }
}

std::optional<Operation> Generator::AnyRename(Operation op) {
  op.path = Mostly({S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO});
  op.other = AnyName();
  op.flags = OneOf({0, 0, 0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE});
  if (IsWithin(op.path, op.other) || IsWithin(op.other, op.path)) return std::nullopt;
  const bool both_exist = paths_.contains(op.path) && paths_.contains(op.other);
  if (op.flags == 0 && both_exist && !paths_.contains("swap") && Below(4) == 0) {
    // A swap through a third name, which leaves a cycle of renames to land.
    planned_.push_back({.kind = Kind::kRename, .path = op.other, .other = op.path});
    planned_.push_back({.kind = Kind::kRename, .path = "swap", .other = op.other});
    op.other = "swap";
  }
  return op;
}

std::optional<Operation> Generator::OnAttributes(Operation op) {
  op.path = op.kind == Kind::kSetMtime ? Mostly({S_IFREG, S_IFDIR, S_IFLNK}) : Mostly({S_IFREG, S_IFDIR});
  if (Below(16) == 0) op.path = "";
  if (op.kind == Kind::kSetMtime) return op;
  if (!IsMissingOr(op.path, {S_IFREG, S_IFDIR})) return std::nullopt;
  if (op.kind == Kind::kChmod) {
    op.mode = AnyMode(IsMissingOr(op.path, {S_IFREG}) ? S_IFREG : S_IFDIR);
    if (op.path.empty()) op.mode |= S_IRWXU;  // A backing directory that is not writable is refused.
  } else {
    op.other = Below(2) == 0 ? "user.x" : "user.y";
    if (op.kind == Kind::kSetXattr) op.size = Below(6);
  }
  return op;
}

uint64_t Generator::AnyOffset() {
  const uint64_t anywhere = Below(kSegmentsPerFile * options_.segment_bytes);
  const uint64_t edge = RoundUp(anywhere + 1, Below(2) == 0 ? kPageBytes : options_.segment_bytes);
  const std::array<uint64_t, 8> choices{0, 0, anywhere % 100, anywhere, anywhere, edge - 1, edge, edge + 1};
  return choices.at(Below(choices.size()));
}

uint64_t Generator::AnySize() {
  const uint64_t segment = options_.segment_bytes;
  const std::array<uint64_t, 6> choices{1,       1 + Below(100),     kPageBytes,
                                        segment, 1 + Below(segment), 1 + Below(2 * segment)};
  return choices.at(Below(choices.size()));
}

mode_t Generator::AnyMode(mode_t type) {
  const mode_t least = (type == S_IFDIR ? 0500 : 0400) | (options_.read_only_modes ? 0 : 0200);
  return least | Below(01000);
}

std::string Generator::AnyName() {
  std::vector<std::string> dirs;
  for (const auto& [path, type] : paths_) {
    if (type == S_IFDIR && Depth(path) <= kDeepestParent) dirs.push_back(path);
  }
  const std::string& dir = dirs[Below(dirs.size())];
  return JoinPath(dir, kNames.at(Below(kNames.size())));
}

std::string Generator::Mostly(std::initializer_list<mode_t> types) {
  std::vector<std::string> fitting;
  for (const auto& [path, type] : paths_) {
    if (!path.empty() && Contains(types, type)) fitting.push_back(path);
  }
  return fitting.empty() || Below(8) == 0 ? AnyName() : fitting[Below(fitting.size())];
}

bool Generator::IsMissingOr(const std::string& path, std::initializer_list<mode_t> types) const {
  const auto found = paths_.find(path);
  return found == paths_.end() || Contains(types, found->second);
}

}  // namespace tierfs::test

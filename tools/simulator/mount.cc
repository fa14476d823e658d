#include "tools/simulator/mount.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/log.h"
#include "fs/core.h"

namespace tierfs::simulator {
namespace {

// An emulated request takes up to a day, and no device fails.
constexpr Duration kPatience = std::chrono::days(7);

fs::VolumeOptions VolumeOptionsOf(const Setup& setup) {
  // A volume looks for one file in its state folder, and there can be none in this.
  fs::VolumeOptions options{.backing = "/simulated",
                            .state = "/proc/self/simulated",
                            .io_engine = tiers::IoEngine::kPosix,
                            .placement = setup.placement,
                            .watch_backing = false,
                            .hardware = setup.hardware,
                            .segment_bytes = kSegmentBytes,
                            .boot_id = "simulated"};
  options.placement.refusal_timeout = kPatience;
  for (placement::Rule& rule : options.placement.rules) rule.lifetime.reset();
  for (const TierSetup& tier : setup.tiers) {
    options.tiers.push_back({.name = tier.name, .spread = tier.spread});
    for (const DeviceSetup& device : tier.devices)
      options.tiers.back().devices.push_back(
          {.capacity_bytes = device.capacity_bytes, .emulation = device.emulation});
  }
  return options;
}

// The kernel sends a long request in pieces, one after another. No segment is in two of them.
Range TakePiece(Range& rest) {
  const uint64_t cut =
      rest.size() <= kSegmentBytes ? rest.end : RoundDown(rest.begin, kSegmentBytes) + kSegmentBytes;
  return {std::exchange(rest.begin, cut), cut};
}

// The bytes that programs have read from each tier, and last those that they waited for the backing directory
// for.
absl::InlinedVector<uint64_t, 4> BytesBySource(placement::Hierarchy& hierarchy) {
  absl::InlinedVector<uint64_t, 4> bytes;
  for (size_t tier = 0; tier < hierarchy.size(); ++tier) bytes.push_back(hierarchy[tier].read_bytes);
  bytes.push_back(hierarchy.traffic.miss_bytes);
  return bytes;
}

fs::Caller CallerOf(const trace::Access& access) {
  static const fs::Caller kUser{.uid = geteuid(), .gid = getegid()};
  return {.uid = kUser.uid, .gid = kUser.gid, .pid = static_cast<pid_t>(access.thread)};
}

}  // namespace

Mount::Descriptor::Descriptor(Mount& mount, FileId file, const trace::Access& first)
    : mount_(mount),
      file_(file),
      caller_(CallerOf(first)),
      flags_(first.op == trace::Access::Op::kRead ? O_RDONLY : O_WRONLY) {}

Mount::Descriptor::~Descriptor() {
  if (opened_ == nullptr) return;
  LogIfFailed(mount_.volume_->file_system().Flush(*opened_));
  mount_.volume_->file_system().Release(opened_);
}

Result<fs::OpenFile*> Mount::Descriptor::Open() {
  const MutexLock lock(mutex_);
  if (opened_ != nullptr) return opened_;
  const fs::Opened opened = TRY(mount_.tree_.Open(mount_.volume_->file_system(), caller_, file_, flags_));
  if (mount_.oracle_) mount_.traced_files_[opened.entry.inode] = file_;
  return opened_ = opened.file;
}

Result<> Mount::Open(const Setup& setup, const Future& future) {
  volume_ = TRY(fs::Volume::Open(VolumeOptionsOf(setup)));
  hierarchy_ = &volume_->core().engine.hierarchy;
  for (const fs::TierStatus& tier : volume_->Status().tiers)
    report_.tiers.push_back({.name = tier.name, .capacity_bytes = tier.capacity_bytes});
  if (!setup.optimal) return {};
  oracle_.emplace(future);
  hierarchy_->foresight = [this](fs::InodeId inode, uint64_t index) {
    return oracle_->Rank({traced_files_[inode], index});
  };
  return {};
}

void Mount::NoteComing(FileId file, Range range) {
  if (oracle_) ForEachSegment(range, [&](uint64_t index, Range) { oracle_->Pass({file, index}); });
}

// A read is counted just after its answer. Only one that has missed waits again before it returns, so only
// then can another's bytes be taken for its own.
Result<Instant> Mount::Read(fs::OpenFile& file, Range range) {
  struct {
    Instant at;
    absl::InlinedVector<uint64_t, 4> bytes;
  } answer;
  const auto sink = [&](std::span<const iovec>) { answer = {Clock::Now(), BytesBySource(*hierarchy_)}; };
  size_t slowest = 0;
  while (!range.empty()) {
    const Range piece = TakePiece(range);
    TRY(volume_->file_system().Read(file, piece.begin, piece.size(), sink));
    const auto bytes = BytesBySource(*hierarchy_);
    for (size_t source = slowest + 1; source < bytes.size(); ++source) {
      if (bytes[source] != answer.bytes[source]) slowest = source;
    }
  }
  ++(slowest == hierarchy_->size() ? report_.misses : report_.tiers[slowest].hits);
  return answer.at;
}

Result<> Mount::Write(fs::OpenFile& file, Range range) {
  while (!range.empty()) {
    const Range piece = TakePiece(range);
    range.begin =
        piece.begin + TRY(volume_->file_system().Write(file, piece.begin, {written_.data(), piece.size()}));
  }
  return {};
}

void Mount::NoteAllocation() {
  for (size_t tier = 0; tier < report_.tiers.size(); ++tier)
    report_.tiers[tier].peak_bytes =
        std::max(report_.tiers[tier].peak_bytes, (*hierarchy_)[tier].used_bytes());
}

Result<> Mount::Drain(Instant give_up_at) {
  const auto in_time = [&](const fs::FlushProgress&) { return Clock::Now() < give_up_at; };
  if (volume_->Status().pending_files > 0 && !TRY(volume_->Flush({.timeout = kPatience}, in_time)).landed)
    return Error{EIO, "drain"};
  const fs::VolumeStatus status = volume_->Status();
  for (size_t tier = 0; tier < status.tiers.size(); ++tier) {
    report_.tiers[tier].read_bytes = status.tiers[tier].read_bytes;
    report_.tiers[tier].written_bytes = status.tiers[tier].written_bytes;
  }
  report_.backing_read_bytes = status.backing_read_bytes;
  report_.backing_written_bytes = status.backing_written_bytes;
  report_.promoted_bytes = status.promoted_bytes;
  report_.demoted_bytes = status.demoted_bytes;
  report_.prefetched_bytes = status.prefetch.fetched_bytes;
  report_.prefetched_and_read_bytes = status.prefetch.used_bytes;
  return {};
}

}  // namespace tierfs::simulator

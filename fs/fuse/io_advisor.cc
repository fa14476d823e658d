#include "fs/fuse/io_advisor.h"

#include <fcntl.h>

#include <algorithm>

namespace tierfs::fs::fuse {
namespace {

constexpr size_t kThreadSlots = 4093;
constexpr size_t kNodeSlots = 16381;

constexpr uint64_t kLargeFileBytes = kMiB;
// The mean size of calls from which the copy saved is worth a round trip.
constexpr uint64_t kLargeCallBytes = 96 * kKiB;
// This many direct requests say something about a thread, however little they carry.
constexpr uint64_t kManyRequests = 16;
// After this many small files, a thread is no longer a writer of large ones.
constexpr uint8_t kManySmallFiles = 32;
constexpr uint8_t kMostEvidence = 64;

// The kernel marks the open of execve with this bit.
constexpr int kOpenToExecute = 040;
// Logs and programs gain from the cache. The kernel does O_DIRECT by itself on a cached descriptor.
constexpr int kCachedFlags = O_APPEND | O_DSYNC | O_DIRECT | kOpenToExecute;

bool IsTelling(const Traffic& requests, IoMode mode) {
  return requests.bytes >= kLargeFileBytes || (mode == IoMode::kDirect && requests.calls >= kManyRequests);
}

bool HasLargeCalls(const Traffic& traffic) {
  return traffic.calls > 0 && traffic.bytes / traffic.calls >= kLargeCallBytes;
}

Traffic Since(const Traffic& baseline, const Traffic& now) {
  // Counters that went back belong to a new thread with the old one's id.
  if (now.bytes < baseline.bytes || now.calls < baseline.calls) return now;
  return {.bytes = now.bytes - baseline.bytes, .calls = now.calls - baseline.calls};
}

// Calls that moved far less than we served were not about this file: it was mapped, say.
bool Explains(const Traffic& calls, const Traffic& requests) { return calls.bytes >= requests.bytes / 2; }

}  // namespace

void IoAdvisor::Habit::Observe(bool large_calls, IoMode mode) {
  if (!large_calls && mode == IoMode::kDirect) needed = std::min<uint8_t>(2 * needed, kMostEvidence);
  large_in_a_row = large_calls ? std::min<uint8_t>(large_in_a_row + 1, kMostEvidence) : 0;
}

IoAdvisor::IoAdvisor(CounterSource counters)
    : counters_(std::move(counters)), threads_(kThreadSlots), cached_nodes_(kNodeSlots) {}

IoAdvisor::Thread& IoAdvisor::SlotOf(pid_t thread) {
  return threads_[static_cast<size_t>(thread) % kThreadSlots];
}

NodeId& IoAdvisor::CachedSlotOf(NodeId node) { return cached_nodes_[node % kNodeSlots]; }

bool IoAdvisor::FavoursDirect(const Thread& thread, const Open& open) {
  if ((open.flags & kCachedFlags) != 0) return false;
  switch (open.flags & O_ACCMODE) {
    case O_RDONLY:
      return thread.reads.large() && CachedSlotOf(open.node) != open.node;
    case O_WRONLY:
      return thread.writes.large();
    default:  // With contents, it is more likely a database than an output.
      return thread.writes.large() && open.file_bytes == 0;
  }
}

IoMode IoAdvisor::Advise(const Open& open) {
  const bool writable = (open.flags & O_ACCMODE) != O_RDONLY;
  if (open.thread == 0 || (!writable && open.file_bytes < kLargeFileBytes)) return IoMode::kCached;
  std::unique_lock lock(mutex_);
  Thread& thread = SlotOf(open.thread);
  // A program's word stands in for a habit, until its calls turn out to be smaller than it said.
  if (open.announced_read_bytes >= kLargeCallBytes && !writable && (open.flags & kCachedFlags) == 0 &&
      (thread.id != open.thread || thread.reads.needed == 1)) {
    return IoMode::kDirect;
  }
  if (thread.id != open.thread || (writable && thread.small_files_in_a_row >= kManySmallFiles)) {
    return IoMode::kCached;
  }
  if (FavoursDirect(thread, open)) return IoMode::kDirect;
  // Leave what it did since its last large file out of the verdict on this one.
  lock.unlock();
  const auto counts = counters_(open.thread);
  lock.lock();
  if (counts && thread.id == open.thread) thread.baseline = *counts;
  return IoMode::kCached;
}

void IoAdvisor::Learn(const Use& use) {
  if (use.thread == 0) return;
  const bool read = IsTelling(use.requests.read, use.mode);
  const bool wrote = IsTelling(use.requests.written, use.mode);
  if (!read && !wrote) {
    if (use.writable) LearnFromSmallFile(use);
    return;
  }
  const bool cached = use.mode == IoMode::kCached;
  const auto counts = cached ? counters_(use.thread) : std::nullopt;

  const std::lock_guard lock(mutex_);
  if (cached) CachedSlotOf(use.node) = use.node;
  if (cached && !counts) return;
  Thread& thread = SlotOf(use.thread);
  if (thread.id != use.thread) thread = {.id = use.thread};
  IoCounts calls = use.requests;
  if (counts) {
    calls = {Since(thread.baseline.read, counts->read), Since(thread.baseline.written, counts->written)};
    thread.baseline = *counts;
  }
  if (read)
    thread.reads.Observe(HasLargeCalls(calls.read) && Explains(calls.read, use.requests.read), use.mode);
  if (wrote) {
    thread.writes.Observe(HasLargeCalls(calls.written) && Explains(calls.written, use.requests.written),
                          use.mode);
    thread.small_files_in_a_row = 0;
  }
}

void IoAdvisor::LearnFromSmallFile(const Use& use) {
  const std::lock_guard lock(mutex_);
  Thread& thread = SlotOf(use.thread);
  if (thread.id == use.thread && thread.small_files_in_a_row < kManySmallFiles) ++thread.small_files_in_a_row;
}

bool IoAdvisor::WasCached(NodeId node) {
  const std::lock_guard lock(mutex_);
  return CachedSlotOf(node) == node;
}

void IoAdvisor::NoteUncached(NodeId node) {
  const std::lock_guard lock(mutex_);
  if (CachedSlotOf(node) == node) CachedSlotOf(node) = 0;
}

}  // namespace tierfs::fs::fuse

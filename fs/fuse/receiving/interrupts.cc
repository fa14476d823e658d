#include "fs/fuse/receiving/interrupts.h"

#include <fcntl.h>

#include <algorithm>
#include <chrono>

#include "fs/fuse/receiving/caller_info.h"
#include "fs/fuse/receiving/kernel_protocol.h"

namespace tierfs::fs::fuse {
namespace {

constexpr std::chrono::milliseconds kWatchInterval{50};

}  // namespace

bool ChangesNothing(Bytes request) {
  switch (HeaderOf(request).opcode) {
    case FUSE_LOOKUP:
    case FUSE_GETATTR:
    case FUSE_READLINK:
    case FUSE_READ:
    case FUSE_LSEEK:
    case FUSE_READDIR:
    case FUSE_GETXATTR:
    case FUSE_LISTXATTR:
    case FUSE_STATFS:
      return true;
    case FUSE_OPEN:
      return (FieldAt<fuse_open_in>(request, sizeof(fuse_in_header)).flags & O_TRUNC) == 0;
    default:
      return false;
  }
}

Result<> Interrupts::Start() {
  const MutexLock lock(mutex_);
  return crew_.Call();
}

void Interrupts::Add(Waiter& waiter, Bytes request) {
  const MutexLock lock(mutex_);
  waiter.header = HeaderOf(request);
  waiter.changes_nothing = ChangesNothing(request);
  waiters_.push_back(&waiter);
}

void Interrupts::Remove(Waiter& waiter) {
  const MutexLock lock(mutex_);
  std::erase(waiters_, &waiter);
  waiter.signalled = false;
  waiter.cancelled = false;
}

Interrupts::Waiter* Interrupts::Find(uint64_t unique) {
  const auto found =
      std::ranges::find(waiters_, unique, [](const Waiter* waiter) { return waiter->header.unique; });
  return found == waiters_.end() ? nullptr : *found;
}

void Interrupts::Receive(Bytes message) {
  const MutexLock lock(mutex_);
  if (Waiter* waiter = Find(FieldAt<fuse_interrupt_in>(message, sizeof(fuse_in_header)).unique)) {
    waiter->signalled = true;
    std::ignore = crew_.Call();
  } else {
    // It is done, or another thread is running it and may yet wait. The kernel repeats this if it is not
    // done.
    SendError(device_, HeaderOf(message).unique, EAGAIN);
  }
}

void Interrupts::Watch() {
  std::vector<fuse_in_header> watched;
  for (const Waiter* waiter : waiters_) {
    if (waiter->signalled && !waiter->cancelled) watched.push_back(waiter->header);
  }
  if (!watched.empty()) {
    const MutexUnlock unlocked(mutex_);
    for (const fuse_in_header& request : watched) CancelIfWanted(request);
  }
  crew_.Rest(watched.empty() ? Instant::max() : Clock::Now() + kWatchInterval);
}

void Interrupts::CancelIfWanted(const fuse_in_header& request) {
  // A wait for a lock ends at any signal, which is how programs put a time limit on it.
  if (request.opcode != FUSE_SETLKW &&
      !WantsToStop(ReadThreadFile(static_cast<pid_t>(request.pid), "status")))
    return;
  const MutexLock lock(mutex_);
  Waiter* waiter = Find(request.unique);
  if (waiter == nullptr) return;
  waiter->cancelled = true;
  if (waiter->changes_nothing) SendError(device_, request.unique, EINTR);
}

}  // namespace tierfs::fs::fuse

#include "cluster/lock_table.h"

#include <algorithm>

namespace tierfs::cluster {
namespace {

using Type = fs::Lock::Type;

bool SameOwner(const FileLocks::Held& a, const FileLocks::Held& b) {
  return a.rank == b.rank && a.lock.owner == b.lock.owner && a.lock.is_flock == b.lock.is_flock;
}

bool Overlap(const fs::Lock& a, const fs::Lock& b) { return a.first <= b.last && b.first <= a.last; }

}  // namespace

const FileLocks::Held* FileLocks::Conflict(const Held& wanted) const {
  if (wanted.lock.type == Type::kUnlock) return nullptr;
  const auto found = std::ranges::find_if(held_, [&](const Held& held) {
    return held.lock.is_flock == wanted.lock.is_flock && !SameOwner(held, wanted) &&
           Overlap(held.lock, wanted.lock) &&
           (held.lock.type == Type::kWrite || wanted.lock.type == Type::kWrite);
  });
  return found == held_.end() ? nullptr : &*found;
}

void FileLocks::Set(Held wanted) {
  const fs::Lock range = wanted.lock;
  for (const Held& held : std::exchange(held_, {})) {
    const bool joins = held.lock.type == range.type && held.lock.first <= range.last + 1 &&
                       range.first <= held.lock.last + 1;
    if (!SameOwner(held, wanted) || (!joins && !Overlap(held.lock, range))) {
      held_.push_back(held);
    } else if (joins) {
      wanted.lock.first = std::min(wanted.lock.first, held.lock.first);
      wanted.lock.last = std::max(wanted.lock.last, held.lock.last);
    } else {
      if (held.lock.first < range.first) held_.emplace_back(held).lock.last = range.first - 1;
      if (held.lock.last > range.last) held_.emplace_back(held).lock.first = range.last + 1;
    }
  }
  if (range.type != Type::kUnlock) held_.push_back(wanted);
}

LockTable::LockTable(Courier& courier) : courier_(courier), service_(courier) {
  service_.OnRequest(kTestLock, [this](const Message& request, const auto& answer, FileId id,
                                       const fs::Lock& lock) { answer(Test(id, {request.peer, lock})); });
  service_.OnRequest(kSetLock,
                     [this](const Message& request, const auto& answer, FileId id, const fs::Lock& lock,
                            bool waits) { Set(id, {{request.peer, lock}, answer}, waits); });
  const std::lock_guard lock(courier_.hooks_mutex);
  courier_.on_cancel = [this](Rank caller, uint64_t call) { Cancel(caller, call); };
}

LockTable::~LockTable() {
  const std::lock_guard lock(courier_.hooks_mutex);
  courier_.on_cancel = {};
}

std::optional<fs::Lock> LockTable::Test(FileId id, const FileLocks::Held& wanted) {
  const std::lock_guard lock(mutex_);
  const auto found = files_.find(id);
  const FileLocks::Held* other = found == files_.end() ? nullptr : found->second.locks.Conflict(wanted);
  if (other == nullptr) return std::nullopt;
  fs::Lock answer = other->lock;
  // It would name some other process there.
  if (other->rank != wanted.rank) answer.pid = 0;
  return answer;
}

void LockTable::Set(FileId id, const Waiter& request, bool waits) {
  std::list<Waiter> granted;
  bool refused = false;
  {
    const std::lock_guard lock(mutex_);
    File& file = files_[id];
    refused = !waits && file.locks.Conflict(request.wanted) != nullptr;
    if (!refused) {
      // flock gives up the old lock before it waits for the new one.
      FileLocks::Held old = request.wanted;
      old.lock.type = Type::kUnlock;
      if (old.lock.is_flock) file.locks.Set(old);
      const bool is_free = file.locks.Conflict(request.wanted) == nullptr;
      file.waiters.insert(is_free ? file.waiters.begin() : file.waiters.end(), request);
      Grant(file, granted);
    }
    if (file.locks.empty() && file.waiters.empty()) files_.erase(id);
  }
  if (refused) request.answer(Error{EAGAIN});
  for (const Waiter& waiter : granted) waiter.answer(Nothing());
}

// A grant may shrink its owner's other locks, so the line is gone through until nothing changes.
void LockTable::Grant(File& file, std::list<Waiter>& granted) {
  for (auto waiter = file.waiters.begin(); waiter != file.waiters.end();) {
    if (file.locks.Conflict(waiter->wanted) != nullptr) {
      ++waiter;
      continue;
    }
    file.locks.Set(waiter->wanted);
    granted.splice(granted.end(), file.waiters, waiter);
    waiter = file.waiters.begin();
  }
}

void LockTable::Cancel(Rank caller, uint64_t call) {
  const std::lock_guard lock(mutex_);
  for (auto& [id, file] : files_) {
    const size_t cancelled = std::erase_if(file.waiters, [&](const Waiter& waiter) {
      return waiter.answer.responder.caller == caller && waiter.answer.responder.id == call;
    });
    if (cancelled > 0) courier_.Refuse(caller, call, Error{EINTR});
  }
}

}  // namespace tierfs::cluster

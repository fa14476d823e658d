#include "cluster/metadata/lock_table.h"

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
    const bool joins = held.lock.type == range.type && held.handle == wanted.handle &&
                       held.lock.first <= range.last + 1 && range.first <= held.lock.last + 1;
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
  // This is how a close arrives.
  if (range.type == Type::kUnlock && !range.is_flock && range.first == 0 && range.last == fs::Lock().last) {
    for (Held& held : held_) held.may_end = held.may_end || held.handle == wanted.handle;
  }
}

void FileLocks::EndThoseOf(uint64_t handle) {
  std::erase_if(held_, [&](const Held& held) { return held.handle == handle; });
}

LockTable::LockTable(RpcEndpoint& rpc) : rpc_(rpc), service_(rpc) {
  service_.OnRequest(kTestLock, [this](const Message& request, const auto& answer, FileId id,
                                       const fs::Lock& lock) { answer(Test(id, {request.peer, lock})); });
  service_.OnRequest(kSetLock,
                     [this](const Message& request, const auto& answer, FileId id, const LockRequest& it) {
                       Set(id, {{request.peer, it.lock, it.handle}, it.has_pages, answer}, it.waits);
                     });
  service_.OnRequest(kClaimPages,
                     [this](const Message& request, const auto& answer, FileId id, uint64_t handle) {
                       bool claimed = false;
                       Change(id, [&](File& file) {
                         if (file.claims.empty()) file.claimant = request.peer;
                         claimed = file.claimant == request.peer;
                         if (claimed) file.claims.insert(handle);
                       });
                       answer(claimed);
                     });
  service_.On(kEndLocks, [this](FileId id, uint64_t handle) {
    Change(id, [&](File& file) {
      file.locks.EndThoseOf(handle);
      file.claims.erase(handle);
    });
    return Nothing();
  });
  const MutexLock lock(rpc_.hooks_mutex);
  rpc_.on_cancel = [this](Rank caller, uint64_t call) { Cancel(caller, call); };
}

LockTable::~LockTable() {
  const MutexLock lock(rpc_.hooks_mutex);
  rpc_.on_cancel = {};
}

std::optional<fs::Lock> LockTable::Test(FileId id, const FileLocks::Held& wanted) {
  const MutexLock lock(mutex_);
  const auto found = files_.find(id);
  const FileLocks::Held* other = found == files_.end() ? nullptr : found->second.locks.Conflict(wanted);
  if (other == nullptr) return std::nullopt;
  fs::Lock answer = other->lock;
  // It would name some other process there.
  if (other->rank != wanted.rank) answer.pid = 0;
  return answer;
}

bool LockTable::File::Refuses(const Waiter& waiter) const {
  return waiter.has_pages && waiter.wanted.lock.type != Type::kUnlock && !claims.empty() &&
         claimant != waiter.wanted.rank;
}

void LockTable::Set(FileId id, const Waiter& request, bool waits) {
  int error = 0;
  Change(id, [&](File& file) {
    if (const FileLocks::Held* other =
            waits || file.Refuses(request) ? nullptr : file.locks.Conflict(request.wanted)) {
      error = other->may_end ? EINPROGRESS : EAGAIN;
      return;
    }
    // flock gives up the old lock before it waits for the new one.
    FileLocks::Held old = request.wanted;
    old.lock.type = Type::kUnlock;
    if (old.lock.is_flock) file.locks.Set(old);
    const bool is_free = file.locks.Conflict(request.wanted) == nullptr;
    file.waiters.insert(is_free ? file.waiters.begin() : file.waiters.end(), request);
  });
  if (error != 0) request.answer(Error{error});
}

void LockTable::Change(FileId id, const std::function<void(File&)>& change) {
  MutexLock lock(mutex_);
  File& file = files_[id];
  change(file);
  const std::list<Waiter> served = Grant(file);
  if (file.locks.empty() && file.waiters.empty() && file.claims.empty()) files_.erase(id);
  lock.unlock();
  for (const Waiter& waiter : served) waiter.answer(waiter.error == 0 ? Result<>() : Error{waiter.error});
}

// A grant may shrink its owner's other locks, so the line is gone through until nothing changes.
std::list<LockTable::Waiter> LockTable::Grant(File& file) {
  std::list<Waiter> served;
  for (auto waiter = file.waiters.begin(); waiter != file.waiters.end();) {
    if (file.Refuses(*waiter)) {
      waiter->error = ENOLCK;
    } else if (file.locks.Conflict(waiter->wanted) == nullptr) {
      file.locks.Set(waiter->wanted);
    } else {
      ++waiter;
      continue;
    }
    served.splice(served.end(), file.waiters, waiter);
    waiter = file.waiters.begin();
  }
  return served;
}

void LockTable::Cancel(Rank caller, uint64_t call) {
  const MutexLock lock(mutex_);
  for (auto& [id, file] : files_) {
    const size_t cancelled = std::erase_if(file.waiters, [&](const Waiter& waiter) {
      return waiter.answer.responder.caller == caller && waiter.answer.responder.id == call;
    });
    if (cancelled > 0) rpc_.Refuse(caller, call, Error{EINTR});
  }
}

}  // namespace tierfs::cluster

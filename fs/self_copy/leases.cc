#include "fs/self_copy/leases.h"

#include <fcntl.h>

#include <future>
#include <list>

#include "fs/client/open_file.h"

namespace tierfs::fs {
namespace {

constexpr Duration kTendEvery = std::chrono::milliseconds(50);

sigset_t LeaseSignals() {
  sigset_t signals;
  sigemptyset(&signals);
  sigaddset(&signals, ReadLease::kSignal);
  return signals;
}

bool MayBeCopiedOver(const Caller& caller, int flags, const struct stat& attr) {
  static const uid_t kUser = geteuid();
  const bool may_write = kUser == 0 || attr.st_uid == kUser || (attr.st_mode & (S_IWGRP | S_IWOTH)) != 0;
  return caller.pid > 0 && (flags & O_ACCMODE) != O_WRONLY && (flags & O_TRUNC) == 0 && attr.st_size > 0 &&
         may_write;
}

}  // namespace

Leases::~Leases() {
  MutexLock lock(mutex_);
  if (!listener_.joinable()) return;
  stopping_ = true;
  for (const auto& [id, entry] : entries_) {
    if (entry->file) entry->file->Abandon(true);
  }
  pthread_kill(listener_.native_handle(), ReadLease::kSignal);
  wake_tender_.NotifyOne();
  lock.unlock();
  listener_.join();
  tender_.join();
  for (const auto& [id, entry] : entries_) {
    if (entry->file) entry->file->End();
  }
}

void Leases::Start() {
  std::promise<pid_t> listening;
  std::future<pid_t> listener = listening.get_future();
  listener_ = std::thread([this, listening = std::move(listening)]() mutable {
    const sigset_t signals = LeaseSignals();
    pthread_sigmask(SIG_BLOCK, &signals, nullptr);
    listening.set_value(gettid());
    Listen();
  });
  context_.listener = listener.get();
  tender_ = std::thread([this] { Tend(); });
}

void Leases::Protect(MetadataService& file_system, const Caller& caller, int flags, const Opened& opened,
                     const std::function<std::unique_ptr<GuardedContents>()>& make,
                     const CopyGuard::Locate& locate) {
  opened.file->leased = guard_.needed() && MayBeCopiedOver(caller, flags, opened.entry.attr);
  if (!opened.file->leased) return;
  MutexLock lock(mutex_);
  if (!listener_.joinable()) Start();
  if (std::exchange(tender_sleeps_, false)) wake_tender_.NotifyOne();
  EntryPtr& listed = entries_[opened.file->inode];
  if (!listed) listed = std::make_shared<Entry>();
  const EntryPtr entry = listed;
  ++entry->opens;
  if (entry->file) entry->file->Abandon(false);
  lock.unlock();
  const MutexLock turn(entry->turn);
  if (!entry->file) {
    auto file = std::make_unique<LeasedFile>(context_, make());
    (MutexLock(mutex_), entry->file = std::move(file));
  }
  entry->file->NoteOpen(caller.pid, [&] { return guard_.MayCopy(file_system, caller.pid, locate); });
}

void Leases::Unprotect(const OpenFile& opened) {
  if (!opened.leased) return;
  MutexLock lock(mutex_);
  const EntryPtr entry = entries_.at(opened.inode);
  if (entry->opens > 1) {
    --entry->opens;
    return;
  }
  // It counts as open until it has ended, so that nobody else comes to end it.
  entry->file->Abandon(true);
  lock.unlock();
  const MutexLock turn(entry->turn);
  entry->file->SaveIfCut(outside_writes_, entry->turn);
  lock.lock();
  if (entry->opens == 1) {
    const std::unique_ptr<LeasedFile> file = std::move(entry->file);
    lock.unlock();
    file->End();
    lock.lock();
  }
  if (--entry->opens == 0) entries_.erase(opened.inode);
}

void Leases::Expose(InodeId id) {
  MutexLock lock(mutex_);
  const auto found = entries_.find(id);
  if (found == entries_.end()) return;
  const EntryPtr entry = found->second;
  lock.unlock();
  const MutexLock turn(entry->turn);
  if (entry->file) std::ignore = entry->file->Lease();  // Without one it is tried again in the background.
}

// Signals merge, so each is taken to be about any lease. A save takes long, so each has a thread.
void Leases::Listen() {
  const sigset_t signals = LeaseSignals();
  std::list<std::future<void>> answers;
  for (;;) {
    sigwaitinfo(&signals, nullptr);
    answers.remove_if(
        [](const auto& answer) { return answer.wait_for(Duration()) == std::future_status::ready; });
    const MutexLock lock(mutex_);
    if (stopping_) return;
    for (const auto& [id, entry] : entries_) {
      if (entry->answering || !entry->file || !entry->file->broken()) continue;
      entry->answering = true;
      answers.push_back(std::async(std::launch::async, [this, held = entry] { Answer(*held); }));
    }
  }
}

void Leases::Answer(Entry& entry) {
  const MutexLock turn(entry.turn);
  if (entry.file) entry.file->AnswerBreak();
  const MutexLock lock(mutex_);
  entry.answering = false;
}

void Leases::Tend() {
  MutexLock lock(mutex_);
  while (!wake_tender_.WaitFor(lock, kTendEvery, [this]() REQUIRES(mutex_) { return stopping_; })) {
    tender_sleeps_ = entries_.empty();
    wake_tender_.Wait(lock, [this]() REQUIRES(mutex_) { return stopping_ || !tender_sleeps_; });
    std::vector<EntryPtr> due;
    for (const auto& [id, entry] : entries_) {
      if (entry->file && entry->file->due()) due.push_back(entry);
    }
    lock.unlock();
    for (const EntryPtr& entry : due) {
      if (const std::unique_lock turn(entry->turn, std::try_to_lock); turn && entry->file)
        entry->file->Tend(outside_writes_);
    }
    lock.lock();
  }
}

}  // namespace tierfs::fs

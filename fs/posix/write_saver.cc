#include "fs/posix/write_saver.h"

#include "base/log.h"

namespace tierfs::fs {
namespace {

constexpr Duration kSaveEvery = std::chrono::milliseconds(400);
constexpr Duration kTryLockEvery = std::chrono::milliseconds(2);

}  // namespace

WriteSaver::WriteSaver(placement::Hierarchy& hierarchy, metad::Namespace& names)
    : hierarchy_(hierarchy), names_(names), thread_([this] { Run(); }) {}

WriteSaver::~WriteSaver() {
  const MutexLock lock(mutex_);
  stopping_ = true;
  noted_.NotifyOne();
}

void WriteSaver::Note(const metad::LayoutPtr& layout) {
  const MutexLock lock(mutex_);
  if (idle_) noted_.NotifyOne();
  unsaved_.try_emplace(layout->id, layout);
}

void WriteSaver::Forget(metad::FileId file) {
  const MutexLock lock(mutex_);
  unsaved_.erase(file);
}

void WriteSaver::Run() {
  Layouts due;
  for (Instant next_round = Clock::Now();;) {
    MutexLock lock(mutex_);
    if (due.empty() && unsaved_.empty()) {
      idle_ = true;
      noted_.Wait(lock, [this]() REQUIRES(mutex_) { return stopping_ || !unsaved_.empty(); });
      idle_ = false;
      next_round = Clock::Now() + kSaveEvery;
    }
    if (noted_.WaitUntil(lock, due.empty() ? next_round : Clock::Now() + kTryLockEvery,
                         [this]() REQUIRES(mutex_) { return stopping_; }))
      return;
    if (Clock::Now() >= next_round) {
      due.merge(std::exchange(unsaved_, {}));
      next_round = Clock::Now() + kSaveEvery;
    }
    lock.unlock();
    Save(due);
  }
}

// An fsync can hold a file's lock for long, and the other files must not wait for that.
void WriteSaver::Save(Layouts& layouts) {
  const size_t saved = absl::erase_if(layouts, [this](const auto& item) {
    const metad::LayoutLock lock(item.second->mutex, std::try_to_lock);
    if (lock) Save(item.second);
    return lock.owns_lock();
  });
  if (saved > 0) LogIfFailed(hierarchy_.store().Commit());
}

void WriteSaver::Save(const metad::LayoutPtr& layout) {
  hierarchy_.Save(*layout);
  metad::Txn txn(names_);
  metad::Inode* inode = txn.Find(layout->id);
  if (inode == nullptr || inode->progress() != metad::Progress::kFlushed || inode->writers == 0 ||
      !inode->writing.seems_closed())
    return;
  if (inode->writing.StayedOpen(Clock::Now())) {
    txn.Edit(*inode).Note(metad::FileEvent::kStayedOpen);
  } else {
    Note(layout);
  }
}

}  // namespace tierfs::fs

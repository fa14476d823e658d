#include "fs/posix/write_saver.h"

#include "base/log.h"

namespace tierfs::fs {
namespace {

constexpr Duration kSaveEvery = std::chrono::milliseconds(400);
constexpr Duration kTryLockEvery = std::chrono::milliseconds(2);

}  // namespace

WriteSaver::WriteSaver(placement::Hierarchy& hierarchy)
    : hierarchy_(hierarchy), thread_([this](const std::stop_token& stop) { Run(stop); }) {}

void WriteSaver::Note(const metad::LayoutPtr& layout) {
  const std::lock_guard lock(mutex_);
  if (idle_) noted_.notify_one();
  unsaved_.try_emplace(layout->id, layout);
}

void WriteSaver::Forget(metad::FileId file) {
  const std::lock_guard lock(mutex_);
  unsaved_.erase(file);
}

void WriteSaver::Run(const std::stop_token& stop) {
  Layouts due;
  for (Instant next_round = Clock::now(); !stop.stop_requested();) {
    std::unique_lock lock(mutex_);
    if (due.empty() && unsaved_.empty()) {
      idle_ = true;
      noted_.wait(lock, stop, [this] { return !unsaved_.empty(); });
      idle_ = false;
      next_round = Clock::now() + kSaveEvery;
    }
    noted_.wait_until(lock, stop, due.empty() ? next_round : Clock::now() + kTryLockEvery,
                      [] { return false; });
    if (Clock::now() >= next_round) {
      due.merge(std::exchange(unsaved_, {}));
      next_round = Clock::now() + kSaveEvery;
    }
    lock.unlock();
    Save(due);
  }
}

// An fsync can hold a file's lock for long, and the other files must not wait for that.
void WriteSaver::Save(Layouts& layouts) {
  const size_t saved = absl::erase_if(layouts, [this](const auto& item) {
    const metad::LayoutLock lock(item.second->mutex, std::try_to_lock);
    if (lock) hierarchy_.Save(*item.second);
    return lock.owns_lock();
  });
  if (saved > 0) LogIfFailed(hierarchy_.store().Commit());
}

}  // namespace tierfs::fs

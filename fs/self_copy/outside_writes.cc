#include "fs/self_copy/outside_writes.h"

#include <sys/inotify.h>
#include <unistd.h>

#include <cstring>

#include "base/bytes.h"
#include "base/env/blocking.h"
#include "fs/self_copy/backing_site.h"

namespace tierfs::fs {
namespace {

constexpr size_t kMostWatchedFolders = 2048;
constexpr Duration kRenewWatchEvery = std::chrono::seconds(1);

}  // namespace

bool OutsideWrites::MayHaveReached(const std::string& backing_path, Instant since) {
  const std::filesystem::path path = backing_path;
  const std::string folder = path.parent_path();
  MutexLock lock(mutex_);
  if (watches_.size() >= kMostWatchedFolders && !watches_.contains(folder)) {
    inotify_rm_watch(inotify_.get(), watches_.begin()->second.number);
    watches_.erase(watches_.begin());
  }
  if (Clock::Now() >= watches_[folder].renew_at) Renew(folder, backing_path);
  ReadEvents();
  return watches_[folder].began >= since || LastWriteOf(path.filename().native()) >= since;
}

void OutsideWrites::Renew(const std::string& folder, const std::string& backing_path) {
  if (!inotify_.valid()) inotify_ = Fd(inotify_init1(IN_NONBLOCK | IN_CLOEXEC));
  const int inotify = inotify_.get();
  // Others go by the old watch meanwhile, however long the backing directory takes.
  watches_[folder].renew_at = Instant::max();
  int number = -1;
  {
    const MutexUnlock unlocked(mutex_);
    AboutToBlock();
    if (const Result<BackingSite> site = BackingSite::Find(root_, backing_path))
      number = inotify_add_watch(inotify, site->dir->ProcPath().c_str(), IN_MODIFY);
  }
  Watch& watch = watches_[folder];
  if (number != watch.number) {
    inotify_rm_watch(inotify, watch.number);
    watch = {.number = number, .began = number < 0 ? Instant::max() : Clock::Now()};
  }
  watch.renew_at =
      Clock::Now() + (number < 0 ? kRenewWatchEvery : std::max(kRenewWatchEvery, lifetime_(backing_path)));
}

void OutsideWrites::ReadEvents() {
  std::array<char, kPageBytes> bytes{};
  for (ssize_t size = 0; (size = read(inotify_.get(), bytes.data(), bytes.size())) > 0;) {
    const Instant now = Clock::Now();
    inotify_event event{};
    for (size_t at = 0; at < static_cast<size_t>(size); at += sizeof event + event.len) {
      std::memcpy(&event, &bytes[at], sizeof event);
      if (event.len > 0) {
        LastWriteOf(&bytes[at + sizeof event]) = now;
      } else {
        last_writes_.fill(now);  // Events were dropped, or a watch has ended.
      }
    }
  }
}

Instant& OutsideWrites::LastWriteOf(std::string_view name) {
  return last_writes_[std::hash<std::string_view>()(name) % last_writes_.size()];
}

}  // namespace tierfs::fs

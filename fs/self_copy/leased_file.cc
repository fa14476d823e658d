#include "fs/self_copy/leased_file.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/env/thread.h"
#include "base/log.h"
#include "fs/coherence/waiting_readers.h"
#include "placement/rules/rules.h"

namespace tierfs::fs {
namespace {

using Fate = SavedCopy::Fate;

// Most files are closed sooner than this, and a cached one then costs the backing directory nothing.
constexpr Duration kFirstPause = std::chrono::milliseconds(100);
constexpr Duration kLongestPause = std::chrono::seconds(3);
constexpr Duration kLookAtShelterEvery = std::chrono::milliseconds(250);
// A copier opens its destination right after its source.
constexpr Duration kCopierOpensWithin = std::chrono::seconds(1);
// For a landing to close the backing file, and for a copier to write more of it.
constexpr Duration kWriterPatience = std::chrono::seconds(2);
constexpr Duration kEmptierLeavesWithin = std::chrono::milliseconds(500);
constexpr Duration kLookAgainAfter = std::chrono::milliseconds(2);
constexpr size_t kMostOpeners = 64;
// One request to the backing directory, which its reader is about to make anyway.
constexpr uint64_t kMostBytesReadAtOpen = kMiB;
// Of a trusted file that stays open, such as a library. Once it is all at hand, its later opens need no
// lease.
constexpr uint64_t kMostBytesFetchedToShelter = 8 * kMiB;

bool HasThread(pid_t process, pid_t thread) {
  return access(fmt::format("/proc/{}/task/{}", process, thread).c_str(), F_OK) == 0;
}

bool IsPipe(pid_t thread, int fd) {
  std::error_code error;
  return std::filesystem::read_symlink(fmt::format("/proc/{}/fd/{}", thread, fd), error)
      .native()
      .starts_with("pipe:");
}

// Whether it has the file open too, or may be at the other end of a reader's pipe.
bool MayCopy(const ReadLease::Breaker& breaker, const std::vector<pid_t>& openers, const GuardedFile& file) {
  const auto feeds_it = [&](pid_t thread) {
    return HasThread(breaker.pid, thread) ||
           (IsPipe(thread, STDOUT_FILENO) && IsPipe(breaker.pid, STDIN_FILENO));
  };
  return std::ranges::any_of(openers, feeds_it) ||
         ReadingOf(breaker.pid, file.path.empty() ? file.backing_path : file.path, 0) != Reading::kNone;
}

bool IsShorterThan(const tiers::BackingDir& root, const std::string& backing_path, uint64_t bytes) {
  const Result<BackingSite> site = BackingSite::Find(root, backing_path);
  const Result<struct stat> attr = site ? site->dir->FreshStat(site->name) : site.error();
  return attr && static_cast<uint64_t>(attr->st_size) < bytes;
}

// Whether the writers that have just been let through leave the file empty, and go at once.
bool IsLeftEmpty(const SavedCopy& saved, const BackingFilePtr& backing, pid_t listener) {
  for (const Instant give_up_at = Clock::Now() + kEmptierLeavesWithin; Clock::Now() < give_up_at;
       SleepFor(kLookAgainAfter)) {
    if (!ReadLease::Take(backing, listener)) continue;
    uint64_t size = 1;
    return saved.Judge(&size) == Fate::kCutShort && size == 0;
  }
  return false;
}

}  // namespace

bool LeasedFile::broken() const {
  const MutexLock lock(lease_mutex_);
  return lease_ && lease_->broken();
}

void LeasedFile::NoteOpen(pid_t thread, const std::function<bool()>& may_copy) {
  if (openers_.size() == kMostOpeners) openers_.erase(openers_.begin());
  openers_.push_back(thread);
  if (saved_) Review();
  if (saved_) return;
  pause_ = {};
  PutOff();
  exposed_bytes_ = contents_->ExposedBytes();
  if (exposed_bytes_ == 0 || sheltered_) return;
  sheltered_ = !lease_ && contents_->Shelter();
  if (sheltered_) return;
  if (Lease().code() == EAGAIN) LeaseBeforeLanding();
  if (!lease_ && backing_) GuardWithoutLease(may_copy);
}

// Nothing will hold a truncation up, so the bytes must be elsewhere before the open returns.
void LeasedFile::GuardWithoutLease(const std::function<bool()>& may_copy) {
  if (may_copy()) {
    LogIfFailed(Save([] {}));
  } else if (exposed_bytes_ <= kMostBytesReadAtOpen) {
    sheltered_ = contents_->Read({0, exposed_bytes_}, [](std::span<const iovec>) {}) && contents_->Shelter();
  }
}

Result<> LeasedFile::Lease() {
  if (saved_) return {};
  const BackingFilePtr file = TRY(contents_->OpenBackingFile());
  if (std::exchange(backing_, file) == file && lease_) return {};
  EndLease();
  // The listener looks as soon as it is told, and must find it.
  const MutexLock lock(lease_mutex_);
  lease_ = TRY(ReadLease::Take(file, context_.listener));
  return {};
}

// The kernel gives no lease while a landing of ours writes the file, and the file is no safer for that.
void LeasedFile::LeaseBeforeLanding() {
  if (!contents_->PauseLanding()) return;
  AboutToBlock();
  const Instant give_up_at = Clock::Now() + kWriterPatience;
  while (Lease().code() == EAGAIN && Clock::Now() < give_up_at) SleepFor(kLookAgainAfter);
  landing_waits_until_ = Clock::Now() + kCopierOpensWithin;
  contents_->ResumeLanding();
}

void LeasedFile::EndLease() {
  const MutexLock lock(lease_mutex_);
  lease_.reset();
}

void LeasedFile::Unshelter() {
  if (std::exchange(sheltered_, false)) contents_->Unshelter();
}

void LeasedFile::PutOff() {
  pause_ = std::clamp(2 * pause_, kFirstPause, kLongestPause);
  due_at_ = std::min(due_at_.load(), Clock::Now() + pause_);
}

void LeasedFile::AnswerBreak() {
  if (!broken()) return;
  auto breakers = lease_->Breakers();
  while (breakers && breakers->empty() && !abandoned_ && Clock::Now() < landing_waits_until_) {
    SleepFor(kLookAgainAfter);
    breakers = lease_->Breakers();
  }
  if (breakers) std::erase_if(*breakers, [](const auto& breaker) { return breaker.only_appends; });
  const Result<GuardedFile> file = contents_->Locate();
  const bool strangers = breakers && file && std::ranges::none_of(*breakers, [&](const auto& breaker) {
                           return MayCopy(breaker, openers_, *file);
                         });
  const bool had_saved = saved_ != nullptr;
  if (!breakers || !breakers->empty()) SaveFrom(breakers.value_or(std::vector<ReadLease::Breaker>()));
  EndLease();
  // That is `: > file`, and no copy. The readers go on from the saved bytes, which need no name for that.
  if (strangers && saved_ && !had_saved && IsLeftEmpty(*saved_, backing_, context_.listener)) {
    saved_.reset();
    exposed_bytes_ = 0;
  }
  PutOff();
}

// The kernel lets a breaker go on in the end, whatever we say. One that is copying the file onto itself would
// destroy it then, so it is stopped until the file is saved, and ended if that fails.
void LeasedFile::SaveFrom(const std::vector<ReadLease::Breaker>& breakers) {
  const auto signal_copiers = [&](int signal) {
    for (const ReadLease::Breaker& breaker : breakers) {
      const auto is_its = [&](pid_t thread) { return HasThread(breaker.pid, thread); };
      if (breaker.pid > 0 && std::ranges::any_of(openers_, is_its)) kill(breaker.pid, signal);
    }
  };
  const Instant stop_at = Clock::Now() + (ReadLease::BreakTime() * 2 / 3);
  std::atomic<bool> stopped = false;
  const Result<> saved = Save([&] {
    if (Clock::Now() >= stop_at && !stopped.exchange(true)) signal_copiers(SIGSTOP);
  });
  const bool no_room = saved.code() == ENOSPC || saved.code() == EDQUOT;
  if (no_room) signal_copiers(SIGKILL);
  if (stopped) signal_copiers(SIGCONT);
  if (saved || abandoned_ || saved.code() == ENOENT) return;
  const Result<GuardedFile> file = contents_->Locate();
  context_.tell(file ? file->backing_path : ".",
                fmt::format("it is open here and was opened for writing outside the mount, and could not be "
                            "saved ({}){}",
                            saved.error().Message(), no_room ? "; a program that did both was killed" : ""));
}

Result<> LeasedFile::Save(const std::function<void()>& at_each_step) {
  exposed_bytes_ = std::max<uint64_t>(exposed_bytes_, 1);
  saved_ = TRY(
      SavedCopy::Make(context_.root, TRY(contents_->Locate()).backing_path, exposed_bytes_, *contents_, [&] {
        at_each_step();
        return !abandoned_;
      }));
  Unshelter();
  contents_->StandIn(saved_->file());
  return {};
}

bool LeasedFile::WasCut() {
  const Result<GuardedFile> file = contents_->Locate();
  const Result<uint64_t> size = contents_->Size();
  return file && size && IsShorterThan(context_.root, file->backing_path, std::min(exposed_bytes_, *size));
}

void LeasedFile::SaveIfCut(OutsideWrites& writes, Mutex& turn) {
  if (saved_ || exposed_bytes_ == 0) return;
  const bool leased = lease_ != nullptr;
  // With a lease it needs no watch. In a trusted tree the first reader sets one all the same, so that the
  // next asks nothing.
  const std::string backing_path = leased ? TrustedPath().value_or("") : contents_->KnownBackingPath();
  if (backing_path.empty()) return;
  const uint64_t exposed_bytes = exposed_bytes_;
  bool shorter = false;
  if (const MutexUnlock unlocked(turn); writes.MayHaveReached(backing_path, opened_at_) && !leased)
    shorter = IsShorterThan(context_.root, backing_path, exposed_bytes);
  // The mount may have cut it itself.
  if (!shorter || saved_ || !WasCut()) return;
  sheltered_ = sheltered_ || contents_->Shelter();
  Abandon(false);
  if (sheltered_) LogIfFailed(Save([] {}));
}

std::optional<std::string> LeasedFile::TrustedPath() {
  std::string path = contents_->KnownBackingPath();
  if (path.empty() || context_.lifetime(path) <= placement::kUsualRevalidate) return std::nullopt;
  return path;
}

bool LeasedFile::StaysSheltered(OutsideWrites& writes) {
  const std::optional<std::string> path = sheltered_ && !lease_ ? TrustedPath() : std::nullopt;
  return path && contents_->ShelterCanLast() && !writes.MayHaveReached(*path, opened_at_);
}

void LeasedFile::Tend(OutsideWrites& writes) {
  due_at_ = Instant::max();
  if (saved_) {
    Review();
    PutOff();
    return;
  }
  if (StaysSheltered(writes)) {
    due_at_ = Clock::Now() + kLookAtShelterEvery;
    return;
  }
  if (lease_ && TrustedPath()) contents_->FetchRest(kMostBytesFetchedToShelter);
  const uint64_t exposed_bytes = lease_ ? 0 : contents_->ExposedBytes();
  const int refusal = exposed_bytes > 0 ? Lease().code() : EAGAIN;
  // A copy may have begun while it was sheltered.
  if (sheltered_ && WasCut()) {
    EndLease();
    LogIfFailed(Save([] {}));
  }
  Unshelter();
  if (saved_ || (!lease_ && (refusal == EAGAIN || refusal == ESTALE))) PutOff();
}

// Drops the saved copy if it is no longer needed under its name.
void LeasedFile::Review() {
  const Fate fate = saved_->Judge();
  if (fate == Fate::kCutShort) return;
  if (fate == Fate::kUntouched) {
    // Whoever opened it may truncate it yet, unless a lease shows that they have gone.
    Result<std::unique_ptr<ReadLease>> lease =
        backing_ ? ReadLease::Take(backing_, context_.listener) : Error{EAGAIN};
    if (!lease || saved_->Judge() != Fate::kUntouched) return;
    contents_->StandIn(nullptr);
    (MutexLock(lease_mutex_), lease_ = *std::move(lease));
    if (broken()) tgkill(getpid(), context_.listener, ReadLease::kSignal);
  } else {
    exposed_bytes_ = 0;
  }
  saved_.reset();
}

// A copier may close its source before it has written all.
Fate LeasedFile::AwaitFate() {
  uint64_t last_size = 0;
  for (Instant give_up_at = Clock::Now() + kWriterPatience;; SleepFor(kFirstPause)) {
    const bool writers_gone = backing_ && ReadLease::Take(backing_, context_.listener);
    uint64_t size = 0;
    const Fate fate = saved_->Judge(&size);
    if (std::exchange(last_size, size) != size) give_up_at = Clock::Now() + kWriterPatience;
    if (fate != Fate::kCutShort || writers_gone || Clock::Now() >= give_up_at) return fate;
  }
}

void LeasedFile::End() {
  EndLease();
  Unshelter();
  if (saved_ && AwaitFate() == Fate::kCutShort) {
    context_.tell(saved_->backing_path(),
                  fmt::format("it was cut short outside the mount while it was open here, as by a copy onto "
                              "itself that did not finish; what it held is kept as {}",
                              saved_->Keep()));
  }
  saved_.reset();
}

}  // namespace tierfs::fs

#pragma once

#include <atomic>
#include <optional>

#include "base/env/blocking.h"
#include "base/env/mutex.h"
#include "fs/self_copy/outside_writes.h"
#include "fs/self_copy/read_lease.h"
#include "fs/self_copy/saved_copy.h"

namespace tierfs::fs {

// Keeps the bytes of one file that is open in the mount from whoever truncates its backing file. They are
// *sheltered* in the tiers for a first moment, then *leased*, and *saved* when the lease is broken. In a
// trusted tree the shelter lasts, since a lease takes requests to the backing directory.
class LeasedFile {
 public:
  struct Context {
    const tiers::BackingDir& root;
    // Gives the user a notice about a path.
    std::function<void(const std::string& path, const std::string& message)> tell;
    OutsideWrites::Lifetime lifetime;
    pid_t listener = 0;
  };

  LeasedFile(const Context& context, std::unique_ptr<GuardedContents> contents)
      : context_(context), contents_(std::move(contents)) {}

  // These are safe for concurrent use, and never wait.
  [[nodiscard]] bool broken() const;
  [[nodiscard]] bool due() const { return Clock::Now() >= due_at_.load(); }
  // While nobody has it open, a save gives up.
  void Abandon(bool abandoned) { abandoned_ = abandoned; }

  // Of the rest, call one at a time.

  // `thread` has opened it. Without a lease it is saved at once if `may_copy` says so.
  void NoteOpen(pid_t thread, const std::function<bool()>& may_copy);
  // Takes the lease now, if it can be had.
  Result<> Lease();
  void AnswerBreak();
  // What is done in the background when it is due.
  void Tend(OutsideWrites& writes);
  // At the last close: saves it if its backing file was cut while it had no lease. `turn` is what keeps other
  // calls out, and is let go of while that is looked up, so that no open waits for it.
  void SaveIfCut(OutsideWrites& writes, Mutex& turn) REQUIRES(turn);
  // After the last close.
  void End();

 private:
  void LeaseBeforeLanding();
  void GuardWithoutLease(const std::function<bool()>& may_copy);
  // Its backing path, if that is known and lies in a trusted tree.
  std::optional<std::string> TrustedPath();
  bool StaysSheltered(OutsideWrites& writes);
  void Unshelter();
  void EndLease();
  void PutOff();
  void SaveFrom(const std::vector<ReadLease::Breaker>& breakers);
  Result<> Save(const std::function<void()>& at_each_step);
  [[nodiscard]] bool WasCut();
  void Review();
  SavedCopy::Fate AwaitFate();

  const Context& context_;
  const std::unique_ptr<GuardedContents> contents_;
  const Instant opened_at_ = Clock::Now();
  std::vector<pid_t> openers_;  // The latest threads.
  uint64_t exposed_bytes_ = 0;  // Zero once the backing file is known to have other contents.
  bool sheltered_ = false;
  BackingFilePtr backing_;
  std::unique_ptr<SavedCopy> saved_;
  Instant landing_waits_until_;
  Duration pause_{};
  std::atomic<Instant> due_at_ = Instant::max();
  std::atomic<bool> abandoned_ = false;

  mutable Mutex lease_mutex_;  // For `broken`, against those who replace the lease.
  std::unique_ptr<ReadLease> lease_;
};

}  // namespace tierfs::fs

#pragma once

#include <linux/fuse.h>

#include <atomic>
#include <vector>

#include "base/bytes.h"
#include "base/env/crew.h"
#include "base/result.h"

namespace tierfs::fs::fuse {

// Decides which waiting requests to give up.
//
// The kernel sends one INTERRUPT for the first signal of any kind, and none for a later, fatal one. Programs
// do not expect EINTR from a file for SIGCHLD or SIGALRM, so an INTERRUPT only starts a watch on the caller's
// pending signals. Once it wants to stop, a request that changes nothing is answered EINTR at once, since
// its thread may be stuck in the backing directory. The kernel then refuses the thread's own answer.
class Interrupts {
 public:
  // A request, from when it starts to wait.
  struct Waiter {
    fuse_in_header header{};
    bool changes_nothing = false;
    bool signalled = false;
    std::atomic<bool> cancelled = false;
  };

  explicit Interrupts(int device) : device_(device) {}
  Result<> Start();

  void Add(Waiter& waiter, Bytes request);
  void Remove(Waiter& waiter);
  // Takes an INTERRUPT message.
  void Receive(Bytes message);

 private:
  void Watch() REQUIRES(mutex_);
  void CancelIfWanted(const fuse_in_header& request);
  Waiter* Find(uint64_t unique) REQUIRES(mutex_);

  const int device_;

  Mutex mutex_;
  std::vector<Waiter*> waiters_ PROTECTED_BY(mutex_);  // At most one for each serving thread.
  Crew crew_{mutex_, 1, [this]() REQUIRES(mutex_) { Watch(); }};
};

// Whether giving the request up halfway cannot mislead the caller about the state of a file.
bool ChangesNothing(Bytes request);

}  // namespace tierfs::fs::fuse

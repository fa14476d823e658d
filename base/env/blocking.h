#pragma once

namespace tierfs {

// The core is plain blocking code, yet most requests never wait. A thread that receives requests installs
// an observer, and hands its duty to another thread only when the core says that it is about to wait.
class BlockingObserver {
 public:
  virtual ~BlockingObserver() = default;
  // May be called many times in one request, and with locks held.
  virtual void AboutToBlock() = 0;
  // True once the program that made the current request no longer wants the answer.
  virtual bool Interrupted() = 0;
};

// For the calling thread. Null removes it.
void SetBlockingObserver(BlockingObserver* observer);

// Call before anything that waits for a disk, the backing directory or another thread's I/O.
void AboutToBlock();

// Long waits poll this, and give up with EINTR.
bool Interrupted();

}  // namespace tierfs

#include "base/env/blocking.h"

#include "base/env/thread.h"

namespace tierfs {

void SetBlockingObserver(BlockingObserver* observer) { thread_state.observer = observer; }

void AboutToBlock() {
  if (thread_state.observer != nullptr) thread_state.observer->AboutToBlock();
}

bool Interrupted() { return thread_state.observer != nullptr && thread_state.observer->Interrupted(); }

}  // namespace tierfs

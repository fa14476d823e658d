#include "base/env/blocking.h"

namespace tierfs {
namespace {

thread_local BlockingObserver* current_observer = nullptr;

}  // namespace

void SetBlockingObserver(BlockingObserver* observer) { current_observer = observer; }

void AboutToBlock() {
  if (current_observer != nullptr) current_observer->AboutToBlock();
}

bool Interrupted() { return current_observer != nullptr && current_observer->Interrupted(); }

void IoMutex::lock() {
  if (mutex_.try_lock()) return;
  AboutToBlock();
  mutex_.lock();
}

}  // namespace tierfs

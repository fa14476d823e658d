#include "base/meter/request.h"

#include <utility>

#include "base/env/thread.h"
#include "base/meter/meter.h"

namespace tierfs::meter {

Request::Request(Meter& meter, const Demand& demand)
    : meter_(meter), demand_(demand), cause_(demand.cause), mark_(meter.Begin(cause_, Clock::Now())) {
  thread_state.request = this;
}

Request::~Request() { NoteAnswer(); }

Cause Request::ChangeTo(Cause cause) {
  meter_.Change(cause_, cause, Clock::Now());
  return std::exchange(cause_, cause);
}

Waiting::Waiting(Cause cause)
    : before_(thread_state.request != nullptr ? thread_state.request->ChangeTo(cause) : cause) {}

Waiting::~Waiting() {
  if (thread_state.request != nullptr) thread_state.request->ChangeTo(before_);
}

void NoteAnswer(uint64_t bytes) {
  if (const Request* request = std::exchange(thread_state.request, nullptr))
    request->meter_.End(request->demand_, request->cause_, bytes, Clock::Now(), request->mark_);
}

void NoteCachedOpen(uint64_t file_bytes, bool served) {
  if (thread_state.request != nullptr) thread_state.request->meter_.CountCachedOpen(file_bytes, served);
}

}  // namespace tierfs::meter

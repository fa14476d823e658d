#include "base/meter/request.h"

#include <utility>

#include "base/meter/meter.h"

namespace tierfs::meter {
namespace {

thread_local Request* current_request = nullptr;

}  // namespace

Request::Request(Meter& meter, const Demand& demand)
    : meter_(meter), demand_(demand), cause_(demand.cause), mark_(meter.Begin(cause_, Clock::now())) {
  current_request = this;
}

Request::~Request() { NoteAnswer(); }

Cause Request::ChangeTo(Cause cause) {
  meter_.Change(cause_, cause, Clock::now());
  return std::exchange(cause_, cause);
}

Waiting::Waiting(Cause cause)
    : before_(current_request != nullptr ? current_request->ChangeTo(cause) : cause) {}

Waiting::~Waiting() {
  if (current_request != nullptr) current_request->ChangeTo(before_);
}

void NoteAnswer(uint64_t bytes) {
  if (const Request* request = std::exchange(current_request, nullptr))
    request->meter_.End(request->demand_, request->cause_, bytes, Clock::now(), request->mark_);
}

void NoteCachedOpen(uint64_t file_bytes, bool served) {
  if (current_request != nullptr) current_request->meter_.CountCachedOpen(file_bytes, served);
}

}  // namespace tierfs::meter

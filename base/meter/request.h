#pragma once

#include <cstdint>

#include "base/meter/totals.h"

// The request that the calling thread is serving. On a thread that serves none, all of this does nothing.

namespace tierfs::meter {

class Meter;
struct Demand;

// Measures a request from now until NoteAnswer, or else until it is destroyed.
class Request {
 public:
  // Both must outlive it.
  Request(Meter& meter, const Demand& demand);
  Request(const Request&) = delete;
  Request& operator=(const Request&) = delete;
  ~Request();

 private:
  friend class Waiting;
  friend void NoteAnswer(uint64_t bytes);
  friend void NoteCachedOpen(uint64_t file_bytes, bool served);

  // Returns the cause before.
  Cause ChangeTo(Cause cause);

  Meter& meter_;
  const Demand& demand_;
  Cause cause_;
  Duration mark_;
};

// While it lives, the request's time goes to another cause.
class Waiting {
 public:
  explicit Waiting(Cause cause);
  Waiting(const Waiting&) = delete;
  Waiting& operator=(const Waiting&) = delete;
  ~Waiting();

 private:
  Cause before_;
};

// Call it just before the answer is sent, with the bytes that were read or written. Afterwards is too late:
// the program that the answer wakes may take this thread's core, and its own work would pass for waiting.
void NoteAnswer(uint64_t bytes = 0);

// As Meter::CountCachedOpen.
void NoteCachedOpen(uint64_t file_bytes, bool served);

}  // namespace tierfs::meter

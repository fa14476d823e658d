#pragma once

#include <cstdint>
#include <memory>

#include "base/result.h"
#include "tiers/io/io_queue.h"

struct io_uring;  // NOLINT(readability-identifier-naming)

namespace tierfs::tiers {

// One io_uring instance with room for IoQueue::kDepth requests.
class Ring {
 public:
  struct Event {
    uint64_t tag = 0;
    int result = 0;  // A count of bytes, or a negated errno.
  };

  // A new ring that is known to read and write.
  static Result<std::unique_ptr<Ring>> Create();
  // A spare ring, else a new one, else null.
  static std::unique_ptr<Ring> Borrow();
  // Keeps a ring with nothing in flight for the next Borrow.
  static void Return(std::unique_ptr<Ring> ring);
  ~Ring();

  // False if the kernel did not take it. The ring then takes no more, but Wait still works.
  bool Submit(const IoRequest& request);
  // Needs a request in flight.
  Event Wait();

 private:
  explicit Ring(std::unique_ptr<io_uring> ring);

  std::unique_ptr<io_uring> ring_;
  bool broken_ = false;
};

}  // namespace tierfs::tiers

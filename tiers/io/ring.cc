#include "tiers/io/ring.h"

#include <liburing.h>

#include <algorithm>
#include <chrono>
#include <vector>

#include "base/env/mutex.h"
#include "base/env/thread.h"

namespace tierfs::tiers {
namespace {

constexpr size_t kMaxSpareRings = 64;

struct Spares {
  Mutex mutex;
  std::vector<std::unique_ptr<Ring>> rings PROTECTED_BY(mutex);
};

// Never destroyed: a thread stuck in the backing directory may outlive main.
Spares& TheSpares() {
  static auto* const kSpares = new Spares;
  return *kSpares;
}

// Setting a ring up proves little: Linux before 5.6 lacks plain reads and writes, and a seccomp filter may
// forbid only io_uring_enter.
int TryOut(io_uring* ring) {
  io_uring_probe* probe = io_uring_get_probe_ring(ring);
  if (probe == nullptr) return ENOSYS;
  const bool complete = io_uring_opcode_supported(probe, IORING_OP_READ) != 0 &&
                        io_uring_opcode_supported(probe, IORING_OP_WRITE) != 0;
  io_uring_free_probe(probe);
  if (!complete) return ENOSYS;
  io_uring_prep_nop(io_uring_get_sqe(ring));
  const int submitted = io_uring_submit(ring);
  return submitted < 0 ? -submitted : 0;
}

}  // namespace

Ring::Ring(std::unique_ptr<io_uring> ring) : ring_(std::move(ring)) {}

Ring::~Ring() { io_uring_queue_exit(ring_.get()); }

Result<std::unique_ptr<Ring>> Ring::Create() {
  auto raw = std::make_unique<io_uring>();
  if (const int status = io_uring_queue_init(IoQueue::kDepth, raw.get(), 0); status < 0) {
    return Error{.code = -status};
  }
  std::unique_ptr<Ring> ring(new Ring(std::move(raw)));
  if (const int code = TryOut(ring->ring_.get()); code != 0) return Error{.code = code};
  ring->Wait();
  return ring;
}

std::unique_ptr<Ring> Ring::Borrow() {
  Spares& spares = TheSpares();
  if (const MutexLock lock(spares.mutex); !spares.rings.empty()) {
    auto ring = std::move(spares.rings.back());
    spares.rings.pop_back();
    return ring;
  }
  auto created = Create();
  return created ? *std::move(created) : nullptr;
}

void Ring::Return(std::unique_ptr<Ring> ring) {
  if (ring == nullptr || ring->broken_) return;
  Spares& spares = TheSpares();
  const MutexLock lock(spares.mutex);
  if (spares.rings.size() < kMaxSpareRings) spares.rings.push_back(std::move(ring));
}

bool Ring::Submit(const IoRequest& request) {
  io_uring_sqe* entry = broken_ ? nullptr : io_uring_get_sqe(ring_.get());
  if (entry == nullptr) return false;
  const auto size = static_cast<unsigned>(std::min<size_t>(request.size, kGiB));
  if (request.kind == IoRequest::Kind::kRead) {
    io_uring_prep_read(entry, request.fd, request.data, size, request.offset);
  } else {
    io_uring_prep_write(entry, request.fd, request.data, size, request.offset);
  }
  entry->user_data = request.tag;
  // A refused entry stays in the queue, where a later submission would run it on a buffer that is gone.
  broken_ = io_uring_submit(ring_.get()) != 1;
  return !broken_;
}

Ring::Event Ring::Wait() {
  io_uring_cqe* entry = nullptr;
  // The kernel owns the buffers until it answers, so there is no giving up.
  while (const int status = io_uring_wait_cqe(ring_.get(), &entry)) {
    if (status != -EINTR) SleepFor(std::chrono::milliseconds(1));
  }
  const Event event{.tag = entry->user_data, .result = entry->res};
  io_uring_cqe_seen(ring_.get(), entry);
  return event;
}

}  // namespace tierfs::tiers

#include "tiers/io/io_queue.h"

#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstdlib>
#include <new>
#include <optional>

#include "base/env/blocking.h"
#include "tiers/io/io_threads.h"
#include "tiers/io/posix_io.h"
#include "tiers/io/ring.h"

namespace tierfs::tiers {

Result<IoEngine> ResolveIoEngine(IoEngine wanted) {
  if (wanted == IoEngine::kPosix) return wanted;
  const auto ring = Ring::Create();
  if (ring) return IoEngine::kUring;
  if (wanted == IoEngine::kAuto) return IoEngine::kPosix;
  return Explained(ring.code(), "io_uring is not available here (" + ring.error().Message() +
                                    "); use --io-engine auto or --io-engine posix");
}

// Each outstanding request has a slot, and a bit in one of the two masks.
struct IoQueue::State {
  struct Slot {
    IoRequest request;
    IoCompletion completion;
    Instant due;
  };

  // Hands what is left of the slot's request to the ring or to a thread, or else does it now.
  void Continue(size_t index) {
    const Slot& slot = slots[index];
    IoRequest rest = slot.request;
    rest.offset += slot.completion.transferred;
    rest.data += slot.completion.transferred;
    rest.size -= slot.completion.transferred;
    rest.tag = index;
    if (ring != nullptr && rest.size > 0 && ring->Submit(rest)) {
      in_flight |= 1U << index;
    } else if (ring == nullptr && rest.slow) {
      (threads ? *threads : threads.emplace()).Submit(rest);
      in_flight |= 1U << index;
    } else {
      FinishNow(index);
    }
  }

  void FinishNow(size_t index) {
    Slot& slot = slots[index];
    slot.completion = TransferNow(slot.request, slot.completion.transferred);
    finished |= 1U << index;
  }

  void TakeFromThreads() {
    IoCompletion completion = threads->Wait();
    const size_t index = std::exchange(completion.tag, slots[completion.tag].request.tag);
    slots[index].completion = completion;
    in_flight &= ~(1U << index);
    finished |= 1U << index;
  }

  void TakeEvent() {
    if (ring == nullptr) {
      TakeFromThreads();
      return;
    }
    const auto [index, result] = ring->Wait();
    in_flight &= ~(1U << index);
    if (result > 0) {
      slots[index].completion.transferred += static_cast<size_t>(result);
      Continue(index);
    } else if (NeedsPlainCall(-result)) {
      FinishNow(index);
    } else {
      slots[index].completion.error = -result;
      finished |= 1U << index;
    }
  }

  // Of those that are finished.
  [[nodiscard]] size_t FirstDue() const {
    auto first = static_cast<size_t>(std::countr_zero(finished));
    for (size_t index = first + 1; index < kDepth; ++index) {
      if ((finished >> index & 1U) != 0 && slots[index].due < slots[first].due) first = index;
    }
    return first;
  }

  // The end of a file, and answers that may be about the ring (no worker thread, say) and not the file.
  static bool NeedsPlainCall(int code) {
    return code == 0 || code == EAGAIN || code == EINTR || code == ECANCELED || code == EINVAL ||
           code == EOPNOTSUPP;
  }

  std::unique_ptr<Ring> ring;
  std::optional<IoThreads> threads;
  std::array<Slot, kDepth> slots;
  uint32_t in_flight = 0;
  uint32_t finished = 0;
  static_assert(kDepth <= 32);
};

IoQueue::IoQueue(IoEngine engine) : state_(std::make_unique<State>()) {
  if (engine != IoEngine::kPosix) state_->ring = Ring::Borrow();
}

IoQueue::~IoQueue() {
  while (state_->in_flight != 0) state_->TakeEvent();
  Ring::Return(std::move(state_->ring));
}

void IoQueue::Submit(const IoRequest& request) {
  AboutToBlock();
  const auto index = static_cast<size_t>(std::countr_one(state_->in_flight | state_->finished));
  state_->slots.at(index) = {.request = request, .completion = {.tag = request.tag}};
  if (request.device != nullptr) state_->slots[index].due = request.device->Begin(Modelled(request)).due;
  state_->Continue(index);
}

IoCompletion IoQueue::Wait() {
  while (state_->finished == 0) state_->TakeEvent();
  const size_t index = state_->FirstDue();
  if (state_->slots[index].request.device != nullptr) WaitUntil(state_->slots[index].due);
  state_->finished &= ~(1U << index);
  return state_->slots[index].completion;
}

size_t IoQueue::outstanding() const {
  return static_cast<size_t>(std::popcount(state_->in_flight | state_->finished));
}

Result<> TransferAll(IoEngine engine, std::span<const IoRequest> requests) {
  if (requests.size() <= 1 || (engine == IoEngine::kPosix && !requests.front().slow)) {
    for (const IoRequest& request : requests) {
      AboutToBlock();
      const EmulatedRequest emulated(request.device, Modelled(request));
      TRY(CheckWhole(request, TransferNow(request)));
    }
    return {};
  }
  IoQueue queue(engine);
  size_t next = 0;
  while (next < requests.size() || queue.outstanding() > 0) {
    for (; next < requests.size() && queue.outstanding() < IoQueue::kDepth; ++next) {
      IoRequest request = requests[next];
      request.tag = next;
      queue.Submit(request);
    }
    const IoCompletion completion = queue.Wait();
    TRY(CheckWhole(requests[completion.tag], completion));
  }
  return {};
}

AlignedBuffer::AlignedBuffer(size_t size) : size_(size) {
  const bool huge = size == kHugePageBytes;
  void* data = nullptr;
  if (posix_memalign(&data, huge ? kHugePageBytes : kPageBytes, size) != 0) throw std::bad_alloc();
  data_.reset(static_cast<char*>(data));
  if (huge) madvise(data, size, MADV_HUGEPAGE);
}

void AlignedBuffer::Free::operator()(char* data) const { std::free(data); }

}  // namespace tierfs::tiers

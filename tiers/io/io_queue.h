#pragma once

#include <cstdint>
#include <memory>
#include <span>

#include "base/bytes.h"
#include "base/result.h"

namespace tierfs::tiers {

class EmulatedDevice;
class IoTarget;

enum class IoEngine : uint8_t { kAuto, kUring, kPosix };

// Turns kAuto into what this machine allows. Fails, with the remedy, if kUring is forbidden.
Result<IoEngine> ResolveIoEngine(IoEngine wanted);

struct IoRequest {
  enum class Kind : uint8_t { kRead, kWrite };
  Kind kind = Kind::kRead;
  int fd = -1;
  uint64_t offset = 0;
  char* data = nullptr;  // A write only reads it. It must stay valid until the completion is taken.
  size_t size = 0;
  uint64_t tag = 0;  // Comes back in the completion.
  // If there is one, the request ends no sooner than it would there. `file` tells its files apart.
  EmulatedDevice* device = nullptr;
  uint64_t file = 0;
  bool slow = false;           // It is worth a thread of its own.
  bool remote_direct = false;  // The descriptor has O_DIRECT, and its file is on no disk of this node.
  IoTarget* target = nullptr;  // Moves the bytes in the kernel's stead. Only with IoEngine::kPosix.
};

struct IoCompletion {
  uint64_t tag = 0;
  int error = 0;
  // Short transfers are continued, so this is less than asked only on an error or at the end of the file.
  size_t transferred = 0;
};

class IoTarget {
 public:
  virtual ~IoTarget() = default;
  virtual IoCompletion Transfer(const IoRequest& request) = 0;
};

// Many reads and writes in flight, for one thread. Cheap to make: rings are kept for reuse. With kPosix,
// or when no ring can be had, slow requests go to threads, and Submit does any other itself.
class IoQueue {
 public:
  static constexpr size_t kDepth = 32;

  explicit IoQueue(IoEngine engine);
  ~IoQueue();  // Waits for what is in flight.

  // Needs outstanding() < kDepth.
  void Submit(const IoRequest& request);
  // Needs outstanding() > 0. Completions come in any order.
  IoCompletion Wait();
  // Requests whose completion has not been taken.
  [[nodiscard]] size_t outstanding() const;

 private:
  struct State;
  std::unique_ptr<State> state_;
};

// Runs any number of requests side by side and waits for all. A read that meets the end of its file is
// ENODATA. A lone request gains nothing from a ring and uses pread or pwrite.
Result<> TransferAll(IoEngine engine, std::span<const IoRequest> requests);

// A buffer aligned for O_DIRECT. Its bytes start undefined. One of kHugePageBytes is a huge page if the
// kernel has one.
class AlignedBuffer {
 public:
  static constexpr size_t kHugePageBytes = 2 << 20;

  AlignedBuffer() = default;
  explicit AlignedBuffer(size_t size);

  [[nodiscard]] char* data() const { return data_.get(); }
  [[nodiscard]] size_t size() const { return size_; }

 private:
  struct Free {
    void operator()(char* data) const;
  };
  std::unique_ptr<char, Free> data_;
  size_t size_ = 0;
};

}  // namespace tierfs::tiers

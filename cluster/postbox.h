#pragma once

#include <atomic>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "base/clock.h"
#include "cluster/transport.h"
#include "placement/scratch.h"

namespace tierfs::cluster {

struct Heading {
  enum class Kind : uint8_t { kRequest, kAnswer, kError, kCancel, kHeartbeat, kAbort };

  Kind kind = Kind::kRequest;
  uint8_t method = 0;
  Rank peer = 0;    // Where it goes, or where it came from.
  uint64_t id = 0;  // Of the call. Zero for a request that wants no answer.
};

struct Message : Heading {
  // One that need not travel.
  static Message Local(const Heading& heading, std::string_view body, const Payload& bulk);

  std::string_view body;
  std::shared_ptr<void> keeper;  // Of the body. Messages that arrived together share it.
  Payload bulk;
};

// Turns messages into transfers and back. Those that are posted to one rank between two pumps travel as one,
// and large bytes go on the bulk channel. Safe for concurrent use.
class Postbox {
 public:
  // `deliver` is called from Pump, with what has arrived.
  Postbox(Transport& transport, std::function<void(std::vector<Message>&)> deliver)
      : transport_(transport), deliver_(std::move(deliver)), open_batches_(transport.size()) {}

  // Only queues it, with a copy of the body.
  void Post(const Heading& heading, std::string_view body = {}, const Payload& bulk = {});
  // Sends and receives, unless another thread is doing so. True if anything moved.
  bool Pump();

  [[nodiscard]] bool busy() const { return posted_ || in_flight_; }
  [[nodiscard]] uint64_t sent_messages() const { return sent_messages_; }
  [[nodiscard]] uint64_t sent_bytes() const { return sent_bytes_; }

 private:
  struct Batch {
    Rank to = 0;
    std::string bytes;  // With room to spare.
    size_t used = 0;
  };
  struct Large {
    Rank to = 0;
    uint32_t tag = 0;
    Payload payload;
  };
  struct Outbox {
    std::vector<Batch> batches;
    std::vector<Large> large;
    uint64_t counted_messages = 0;
    uint64_t counted_bytes = 0;
  };

  // Where to write that many bytes for a rank. Needs `mutex_`.
  char* RoomInBatch(Rank to, size_t bytes);

  // These need `pump_mutex_`.
  bool SendPosted();
  void Open(Rank from, std::string_view bytes);
  // Delivers the message once its large parts have come. A size is zero for a part that is not large.
  void ReceiveLarge(Message message, uint32_t tag, size_t body_bytes, size_t bulk_bytes);
  std::shared_ptr<char> BufferFor(size_t bytes);

  Transport& transport_;
  const std::function<void(std::vector<Message>&)> deliver_;
  placement::ScratchPool huge_pages_{tiers::AlignedBuffer::kHugePageBytes, 32};

  std::mutex pump_mutex_;  // Guards the transport, and these.
  Outbox leaving_;
  std::vector<Message> arrived_;
  std::shared_ptr<char> spare_half_;  // Of the huge page that was taken last.

  std::mutex mutex_;  // After `pump_mutex_`.
  Outbox outbox_;
  std::vector<std::optional<size_t>> open_batches_;  // By rank: which of the outbox's takes more.
  size_t usual_batch_bytes_ = 0;
  uint32_t next_tag_ = 0;

  std::atomic<bool> posted_ = false;
  std::atomic<bool> in_flight_ = false;
  std::atomic<uint64_t> sent_messages_ = 0;
  std::atomic<uint64_t> sent_bytes_ = 0;
};

}  // namespace tierfs::cluster

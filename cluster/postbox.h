#pragma once

#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <functional>
#include <mutex>
#include <string>
#include <vector>

#include "base/clock.h"
#include "cluster/transport.h"
#include "placement/scratch.h"

namespace tierfs::cluster {

struct Message {
  enum class Kind : uint8_t { kRequest, kAnswer, kError, kCancel, kHeartbeat, kAbort };

  Kind kind = Kind::kRequest;
  uint8_t method = 0;
  Rank peer = 0;    // Where it goes, or where it came from.
  uint64_t id = 0;  // Of the call. Zero for a request that wants no answer.
  std::string body;
  Payload bulk;
};

// Turns messages into transfers and back. Those that are posted to one rank between two pumps travel as one,
// and large bytes go on the bulk channel. Safe for concurrent use.
class Postbox {
 public:
  // `deliver` is called from Pump, with what has arrived.
  Postbox(Transport& transport, std::function<void(std::vector<Message>&)> deliver)
      : transport_(transport), deliver_(std::move(deliver)) {}

  // Only queues it.
  void Post(Message message);
  // Sends and receives, unless another thread is doing so. True if anything moved.
  bool Pump();

  [[nodiscard]] bool busy() const { return posted_ || in_flight_; }
  [[nodiscard]] uint64_t sent_messages() const { return sent_messages_; }
  [[nodiscard]] uint64_t sent_bytes() const { return sent_bytes_; }

 private:
  // These need `pump_mutex_`.
  bool SendPosted();
  void Open(Rank from, std::string_view batch);
  std::shared_ptr<char> BufferFor(size_t bytes);

  Transport& transport_;
  const std::function<void(std::vector<Message>&)> deliver_;
  placement::ScratchPool huge_pages_{tiers::AlignedBuffer::kHugePageBytes, 32};

  std::mutex pump_mutex_;  // Guards the transport, and these.
  std::vector<Message> leaving_;
  std::vector<Message> arrived_;
  absl::flat_hash_map<Rank, std::string> batches_;
  uint32_t next_tag_ = 0;
  std::shared_ptr<char> spare_half_;  // Of the huge page that was taken last.

  std::mutex mutex_;  // After `pump_mutex_`.
  std::vector<Message> outbox_;

  std::atomic<bool> posted_ = false;
  std::atomic<bool> in_flight_ = false;
  std::atomic<uint64_t> sent_messages_ = 0;
  std::atomic<uint64_t> sent_bytes_ = 0;
};

}  // namespace tierfs::cluster

#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "base/env/clock.h"
#include "base/env/mutex.h"
#include "net/job_clock.h"
#include "net/transport.h"
#include "tiers/io/scratch_pool.h"

namespace tierfs::cluster {

struct Heading {
  enum class Kind : uint8_t {
    kRequest,
    kAnswer,
    kError,
    kCancel,
    kHeartbeat,
    kAbort,
    // Between queues, about the parcel whose serial number is the id.
    kIntact,
    kGarbled,
    kPatch,  // Its next bytes.
  };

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
// and a message's large parts go on the bulk channel, as a parcel. A network card reads those from memory by
// itself, and may read the wrong pages. So the receiver checks each parcel, and one that is garbled is sent
// again among the small messages. Safe for concurrent use.
class MessageQueue {
 public:
  // `deliver` is called from Pump, with what has arrived.
  MessageQueue(Transport& transport, std::function<void(std::vector<Message>&)> deliver)
      : transport_(transport),
        deliver_(std::move(deliver)),
        clock_(transport.rank() == 0),
        received_parcels_(transport.size()),
        open_batches_(transport.size()),
        sent_parcels_(transport.size()) {}

  // Only queues it, with a copy of the body.
  void Post(const Heading& heading, std::string_view body = {}, const Payload& bulk = {});
  // Sends and receives, unless another thread is doing so. True if anything moved.
  bool Pump();
  // Copies the bytes of the parcels that may yet have to be sent again, so that their keepers can end.
  void ReturnLoans();

  [[nodiscard]] const JobClock& clock() const { return clock_; }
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
  using ParcelId = std::pair<Rank, uint64_t>;  // The other rank, and the serial number.
  using Parcel = std::array<Payload, 2>;       // The body and the bulk bytes, each empty unless it is large.
  // A message whose parcel is on its way.
  struct Arrival {
    Message message;
    std::array<MutableBytes, 2> parts;  // As in a parcel. Patches use them up.
    uint32_t checksum = 0;
    int transfers_left = 0;
  };

  // Where to write that many bytes for a rank. Needs `mutex_`.
  char* RoomInBatch(Rank to, size_t bytes) REQUIRES(mutex_);

  // These need `pump_mutex_`.
  bool SendPosted() REQUIRES(pump_mutex_);
  void Open(Rank from, std::string_view bytes) REQUIRES(pump_mutex_);
  // A size is zero for a part that is not large.
  void ReceiveParcel(Message message, uint32_t checksum, size_t body_bytes, size_t bulk_bytes)
      REQUIRES(pump_mutex_);
  void CheckParcel(ParcelId id) REQUIRES(pump_mutex_);
  // After the receiver has said how it arrived.
  void EndParcel(ParcelId id, bool intact);
  void ApplyPatch(ParcelId id, Bytes patch) REQUIRES(pump_mutex_);
  std::shared_ptr<char> BufferFor(size_t bytes) REQUIRES(pump_mutex_);

  Transport& transport_;
  const std::function<void(std::vector<Message>&)> deliver_;
  JobClock clock_;
  placement::ScratchPool huge_pages_{tiers::AlignedBuffer::kHugePageBytes, 32};

  Mutex pump_mutex_;  // Guards the transport, and these.
  Outbox leaving_ PROTECTED_BY(pump_mutex_);
  std::vector<Message> arrived_ PROTECTED_BY(pump_mutex_);
  std::shared_ptr<char> spare_half_ PROTECTED_BY(pump_mutex_);        // Of the huge page that was taken last.
  std::vector<uint64_t> received_parcels_ PROTECTED_BY(pump_mutex_);  // By rank.
  std::map<ParcelId, Arrival> arrivals_ PROTECTED_BY(pump_mutex_);
  bool warned_of_garbling_ PROTECTED_BY(pump_mutex_) = false;

  Mutex mutex_;  // After `pump_mutex_`.
  Outbox outbox_ PROTECTED_BY(mutex_);
  std::vector<std::optional<size_t>> open_batches_
      PROTECTED_BY(mutex_);  // By rank: which of the outbox's takes more.
  size_t usual_batch_bytes_ PROTECTED_BY(mutex_) = 0;
  std::vector<uint64_t> sent_parcels_ PROTECTED_BY(mutex_);  // By rank.
  std::map<ParcelId, Parcel> unconfirmed_ PROTECTED_BY(mutex_);

  std::atomic<bool> posted_ = false;
  std::atomic<bool> in_flight_ = false;
  std::atomic<uint64_t> sent_messages_ = 0;
  std::atomic<uint64_t> sent_bytes_ = 0;
};

}  // namespace tierfs::cluster

#include "net/message_queue.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "base/log.h"
#include "tiers/pool/checksum.h"

namespace tierfs::cluster {
namespace {

// Of a body, and of bulk bytes, that travel with the small messages.
constexpr size_t kMostInlineBytes = 8 * kKiB;

// Followed by the body and the bulk bytes, each unless it is large.
struct Envelope {
  uint64_t id = 0;
  uint32_t body_bytes = 0;
  uint32_t bulk_bytes = 0;
  uint32_t checksum = 0;  // Of its parcel.
  Message::Kind kind = Message::Kind::kRequest;
  uint8_t method = 0;
  uint16_t unused = 0;
};

// A batch begins with the time at which it left.
constexpr size_t kBatchHeadBytes = sizeof(Timestamp);

size_t Inline(size_t bytes) { return bytes <= kMostInlineBytes ? bytes : 0; }

uint32_t ChecksumOf(Bytes body, Bytes bulk) {
  return static_cast<uint32_t>(tiers::Checksum(bulk, tiers::Checksum(body)));
}

uint32_t TagOf(uint64_t serial) { return serial % Transport::kBulkTags; }

// The others are what the ranks spend on staying in touch.
bool IsCounted(Message::Kind kind) {
  return kind != Message::Kind::kHeartbeat && kind < Message::Kind::kIntact;
}

}  // namespace

Message Message::Local(const Heading& heading, std::string_view body, const Payload& bulk) {
  const auto copy = std::make_shared<std::string>(body);
  return {heading, *copy, copy, bulk};
}

void MessageQueue::Post(const Heading& heading, std::string_view body, const Payload& bulk) {
  const size_t inline_body = Inline(body.size());
  const size_t inline_bulk = Inline(bulk.bytes.size());
  const Parcel parcel{inline_body < body.size() ? Payload::Of(std::string(body)) : Payload(),
                      inline_bulk < bulk.bytes.size() ? bulk : Payload()};
  const bool has_parcel = !parcel[0].bytes.empty() || !parcel[1].bytes.empty();
  const uint32_t checksum = has_parcel ? ChecksumOf(parcel[0].bytes, parcel[1].bytes) : 0;

  const MutexLock lock(mutex_);
  const Envelope envelope{.id = heading.id,
                          .body_bytes = static_cast<uint32_t>(body.size()),
                          .bulk_bytes = static_cast<uint32_t>(bulk.bytes.size()),
                          .checksum = checksum,
                          .kind = heading.kind,
                          .method = heading.method};
  char* room = RoomInBatch(heading.peer, sizeof envelope + inline_body + inline_bulk);
  std::memcpy(room, &envelope, sizeof envelope);
  std::copy_n(body.begin(), inline_body, room + sizeof envelope);
  std::copy_n(bulk.bytes.begin(), inline_bulk, room + sizeof envelope + inline_body);
  if (has_parcel) {
    const uint64_t serial = ++sent_parcels_[heading.peer];
    for (const Payload& part : parcel) {
      if (!part.bytes.empty()) outbox_.large.push_back({heading.peer, TagOf(serial), part});
    }
    unconfirmed_[{heading.peer, serial}] = parcel;
  }
  if (IsCounted(heading.kind)) {
    ++outbox_.counted_messages;
    outbox_.counted_bytes += sizeof envelope + body.size() + bulk.bytes.size();
  }
  if (!posted_) posted_ = true;
}

char* MessageQueue::RoomInBatch(Rank to, size_t bytes) {
  std::optional<size_t>& open = open_batches_[to];
  if (!open || outbox_.batches[*open].used + bytes > Transport::kMostSmallBytes) {
    open = outbox_.batches.size();
    outbox_.batches.push_back({.to = to, .used = kBatchHeadBytes});
  }
  Batch& batch = outbox_.batches[*open];
  batch.used += bytes;
  if (batch.used > batch.bytes.size()) batch.bytes.resize(std::max(usual_batch_bytes_, 2 * batch.used));
  return &batch.bytes[batch.used - bytes];
}

bool MessageQueue::Pump() {
  bool moved = false;
  // Whoever posted meanwhile found the pump taken, and counts on us.
  for (bool again = true; again; again = posted_) {
    if (!pump_mutex_.try_lock()) break;
    const MutexLock lock(pump_mutex_, std::adopt_lock);
    moved = SendPosted() || moved;
    moved = transport_.Poll([this](Rank from, std::string_view batch) REQUIRES(pump_mutex_) {
      Open(from, batch);
    }) || moved;
    in_flight_ = transport_.busy();
    if (!arrived_.empty()) deliver_(arrived_);
    arrived_.clear();
  }
  return moved;
}

bool MessageQueue::SendPosted() {
  if (!posted_) return false;
  {
    const MutexLock lock(mutex_);
    std::swap(leaving_, outbox_);
    for (const Batch& batch : leaving_.batches) {
      open_batches_[batch.to].reset();
      usual_batch_bytes_ = batch.used;
    }
    in_flight_ = true;
    posted_ = false;
  }
  sent_messages_ += std::exchange(leaving_.counted_messages, 0);
  sent_bytes_ += std::exchange(leaving_.counted_bytes, 0);
  const Timestamp now = Timestamp::Now();
  for (Batch& batch : leaving_.batches) {
    std::memcpy(batch.bytes.data(), &now, kBatchHeadBytes);
    batch.bytes.resize(batch.used);
    transport_.SendSmall(batch.to, std::move(batch.bytes));
  }
  for (Large& large : leaving_.large) transport_.SendBulk(large.to, large.tag, std::move(large.payload));
  leaving_.batches.clear();
  leaving_.large.clear();
  return true;
}

void MessageQueue::Open(Rank from, std::string_view bytes) {
  const auto batch = std::make_shared<std::string>(bytes);
  std::string_view rest = *batch;
  const auto take = [&](size_t size) { return std::exchange(rest, rest.substr(size)).substr(0, size); };
  Timestamp left_at;
  std::memcpy(&left_at, take(kBatchHeadBytes).data(), kBatchHeadBytes);
  if (from == 0) clock_.Hear(left_at);
  while (!rest.empty()) {
    Envelope envelope;
    std::memcpy(&envelope, take(sizeof envelope).data(), sizeof envelope);
    Message message{
        {envelope.kind, envelope.method, from, envelope.id}, take(Inline(envelope.body_bytes)), batch};
    if (Inline(envelope.bulk_bytes) > 0) message.bulk = {take(envelope.bulk_bytes), batch};
    const size_t large_body = envelope.body_bytes - message.body.size();
    const size_t large_bulk = envelope.bulk_bytes - message.bulk.bytes.size();
    if (large_body > 0 || large_bulk > 0) {
      ReceiveParcel(std::move(message), envelope.checksum, large_body, large_bulk);
    } else if (message.kind == Message::Kind::kPatch) {
      ApplyPatch({from, message.id}, message.body);
    } else if (message.kind == Message::Kind::kIntact || message.kind == Message::Kind::kGarbled) {
      EndParcel({from, message.id}, message.kind == Message::Kind::kIntact);
    } else {
      arrived_.push_back(std::move(message));
    }
  }
}

void MessageQueue::ReceiveParcel(Message message, uint32_t checksum, size_t body_bytes, size_t bulk_bytes) {
  const ParcelId id{message.peer, ++received_parcels_[message.peer]};
  Arrival& arrival = arrivals_[id] = {.message = std::move(message), .checksum = checksum};
  if (body_bytes > 0) {
    const auto body = std::make_shared<std::string>(body_bytes, '\0');
    arrival.parts[0] = *body;
    arrival.message.body = *body;
    arrival.message.keeper = body;
  }
  if (bulk_bytes > 0) {
    const std::shared_ptr<char> buffer = BufferFor(bulk_bytes);
    arrival.parts[1] = {buffer.get(), bulk_bytes};
    arrival.message.bulk = {arrival.parts[1], buffer};
  }
  for (const MutableBytes part : arrival.parts) {
    if (part.empty()) continue;
    ++arrival.transfers_left;
    transport_.ReceiveBulk(id.first, TagOf(id.second), part,
                           [this, id]() REQUIRES(pump_mutex_) { CheckParcel(id); });
  }
}

void MessageQueue::CheckParcel(ParcelId id) {
  Arrival& arrival = arrivals_.at(id);
  if (--arrival.transfers_left > 0) return;
  const bool intact = ChecksumOf(arrival.parts[0], arrival.parts[1]) == arrival.checksum;
  Post(
      {.kind = intact ? Message::Kind::kIntact : Message::Kind::kGarbled, .peer = id.first, .id = id.second});
  if (intact) {
    arrived_.push_back(std::move(arrivals_.extract(id).mapped().message));
  } else if (!std::exchange(warned_of_garbling_, true)) {
    LogWarning("bytes from rank {} arrived changed; such bytes are sent again, more slowly", id.first);
  }
}

void MessageQueue::EndParcel(ParcelId id, bool intact) {
  const Parcel parcel = (MutexLock(mutex_), std::move(unconfirmed_.extract(id).mapped()));
  if (intact) return;
  for (const Payload& part : parcel) {
    const std::string_view bytes(part.bytes.data(), part.bytes.size());
    for (size_t at = 0; at < bytes.size(); at += kMostInlineBytes)
      Post({.kind = Message::Kind::kPatch, .peer = id.first, .id = id.second},
           bytes.substr(at, kMostInlineBytes));
  }
}

void MessageQueue::ApplyPatch(ParcelId id, Bytes patch) {
  auto& [body, bulk] = arrivals_.at(id).parts;
  MutableBytes& part = body.empty() ? bulk : body;
  std::ranges::copy(patch, part.begin());
  part = part.subspan(patch.size());
  if (body.empty() && bulk.empty()) arrived_.push_back(std::move(arrivals_.extract(id).mapped().message));
}

void MessageQueue::ReturnLoans() {
  std::vector<Payload> returned;  // After the locks, since a keeper takes its own.
  const MutexLock pump_lock(pump_mutex_);
  const MutexLock lock(mutex_);
  for (auto& [id, parcel] : unconfirmed_) {
    const Bytes bytes = parcel[1].bytes;
    returned.push_back(std::exchange(parcel[1], Payload::Of({bytes.begin(), bytes.end()})));
  }
}

// A fresh buffer costs a page fault for every page, and a kept one is too large for few bytes. The kept ones
// are halves of huge pages, since FUSE pins a reply page by page, and those are quicker to pin.
std::shared_ptr<char> MessageQueue::BufferFor(size_t bytes) {
  constexpr size_t kHalfBytes = tiers::AlignedBuffer::kHugePageBytes / 2;
  if (bytes <= kHalfBytes / 8 || bytes > kHalfBytes) {
    const auto fresh = std::make_shared<tiers::AlignedBuffer>(bytes);
    return {fresh, fresh->data()};
  }
  if (spare_half_) return std::move(spare_half_);
  const std::shared_ptr<tiers::AlignedBuffer> page = huge_pages_.Take();
  spare_half_ = {page, page->data() + kHalfBytes};
  return {page, page->data()};
}

}  // namespace tierfs::cluster

#include "cluster/postbox.h"

#include <cstring>
#include <utility>

namespace tierfs::cluster {
namespace {

// Of a body, and of bulk bytes, that travel with the small messages.
constexpr size_t kMostInlineBytes = 8 * kKiB;
constexpr size_t kUsualMessageBytes = 128;

// Followed by the body and the bulk bytes, each unless it is large.
struct Envelope {
  uint64_t id = 0;
  uint32_t body_bytes = 0;
  uint32_t bulk_bytes = 0;
  uint16_t tag = 0;  // Of its large transfers: the body, then the bulk bytes.
  Message::Kind kind = Message::Kind::kRequest;
  uint8_t method = 0;
  uint32_t unused = 0;
};

}  // namespace

void Postbox::Post(Message message) {
  const std::lock_guard lock(mutex_);
  outbox_.push_back(std::move(message));
  if (outbox_.size() == 1) posted_ = true;
}

bool Postbox::Pump() {
  bool moved = false;
  // Whoever posted meanwhile found the pump taken, and counts on us.
  for (bool again = true; again; again = posted_) {
    const std::unique_lock lock(pump_mutex_, std::try_to_lock);
    if (!lock.owns_lock()) break;
    moved = SendPosted() || moved;
    moved = transport_.Poll([this](Rank from, std::string_view batch) { Open(from, batch); }) || moved;
    in_flight_ = transport_.busy();
    if (!arrived_.empty()) deliver_(arrived_);
    arrived_.clear();
  }
  return moved;
}

bool Postbox::SendPosted() {
  if (!posted_) return false;
  {
    const std::lock_guard lock(mutex_);
    leaving_.swap(outbox_);
    in_flight_ = true;
    posted_ = false;
  }
  std::vector<std::tuple<Rank, uint32_t, Payload>> large;
  uint64_t counted_messages = 0;
  uint64_t counted_bytes = 0;
  for (Message& message : leaving_) {
    const Envelope envelope{.id = message.id,
                            .body_bytes = static_cast<uint32_t>(message.body.size()),
                            .bulk_bytes = static_cast<uint32_t>(message.bulk.bytes.size()),
                            .tag = static_cast<uint16_t>(next_tag_++ % Transport::kBulkTags),
                            .kind = message.kind,
                            .method = message.method};
    std::string& batch = batches_[message.peer];
    if (batch.size() + sizeof envelope + (2 * kMostInlineBytes) > Transport::kMostSmallBytes)
      transport_.SendSmall(message.peer, std::exchange(batch, {}));
    if (batch.empty()) batch.reserve(std::min(leaving_.size() * kUsualMessageBytes, kMostInlineBytes));
    batch.append(reinterpret_cast<const char*>(&envelope), sizeof envelope);
    if (envelope.body_bytes <= kMostInlineBytes) {
      batch += message.body;
    } else {
      large.emplace_back(message.peer, envelope.tag, Payload::Of(std::move(message.body)));
    }
    if (envelope.bulk_bytes <= kMostInlineBytes) {
      batch.append(message.bulk.bytes.begin(), message.bulk.bytes.end());
    } else {
      large.emplace_back(message.peer, envelope.tag, std::move(message.bulk));
    }
    if (message.kind == Message::Kind::kHeartbeat) continue;
    ++counted_messages;
    counted_bytes += sizeof envelope + envelope.body_bytes + envelope.bulk_bytes;
  }
  sent_messages_ += counted_messages;
  sent_bytes_ += counted_bytes;
  for (auto& [to, batch] : batches_) transport_.SendSmall(to, std::move(batch));
  for (auto& [to, tag, payload] : large) transport_.SendBulk(to, tag, std::move(payload));
  batches_.clear();
  leaving_.clear();
  return true;
}

void Postbox::Open(Rank from, std::string_view batch) {
  const auto take = [&](size_t size) { return std::exchange(batch, batch.substr(size)).substr(0, size); };
  while (!batch.empty()) {
    Envelope envelope;
    std::memcpy(&envelope, take(sizeof envelope).data(), sizeof envelope);
    Message message{.kind = envelope.kind, .method = envelope.method, .peer = from, .id = envelope.id};
    const bool large_body = envelope.body_bytes > kMostInlineBytes;
    const bool large_bulk = envelope.bulk_bytes > kMostInlineBytes;
    if (!large_body) message.body = take(envelope.body_bytes);
    if (!large_bulk && envelope.bulk_bytes > 0)
      message.bulk = Payload::Of(std::string(take(envelope.bulk_bytes)));
    if (!large_body && !large_bulk) {
      arrived_.push_back(std::move(message));
      continue;
    }

    const auto coming =
        std::make_shared<std::pair<Message, int>>(std::move(message), large_body && large_bulk ? 2 : 1);
    const auto done = [this, coming] {
      if (--coming->second == 0) arrived_.push_back(std::move(coming->first));
    };
    if (large_body) {
      coming->first.body.resize(envelope.body_bytes);
      transport_.ReceiveBulk(from, envelope.tag, coming->first.body, done);
    }
    if (large_bulk) {
      const std::shared_ptr<char> buffer = BufferFor(envelope.bulk_bytes);
      coming->first.bulk = {{buffer.get(), envelope.bulk_bytes}, buffer};
      transport_.ReceiveBulk(from, envelope.tag, {buffer.get(), envelope.bulk_bytes}, done);
    }
  }
}

// A fresh buffer costs a page fault for every page, and a kept one is too large for few bytes. The kept ones
// are halves of huge pages, since FUSE pins a reply page by page, and those are quicker to pin.
std::shared_ptr<char> Postbox::BufferFor(size_t bytes) {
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

#include "cluster/postbox.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace tierfs::cluster {
namespace {

// Of a body, and of bulk bytes, that travel with the small messages.
constexpr size_t kMostInlineBytes = 8 * kKiB;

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

size_t Inline(size_t bytes) { return bytes <= kMostInlineBytes ? bytes : 0; }

}  // namespace

Message Message::Local(const Heading& heading, std::string_view body, const Payload& bulk) {
  const auto copy = std::make_shared<std::string>(body);
  return {heading, *copy, copy, bulk};
}

void Postbox::Post(const Heading& heading, std::string_view body, const Payload& bulk) {
  const size_t inline_body = Inline(body.size());
  const size_t inline_bulk = Inline(bulk.bytes.size());
  const Payload large_body = inline_body < body.size() ? Payload::Of(std::string(body)) : Payload();

  const std::lock_guard lock(mutex_);
  const Envelope envelope{.id = heading.id,
                          .body_bytes = static_cast<uint32_t>(body.size()),
                          .bulk_bytes = static_cast<uint32_t>(bulk.bytes.size()),
                          .tag = static_cast<uint16_t>(next_tag_++ % Transport::kBulkTags),
                          .kind = heading.kind,
                          .method = heading.method};
  char* room = RoomInBatch(heading.peer, sizeof envelope + inline_body + inline_bulk);
  std::memcpy(room, &envelope, sizeof envelope);
  std::copy_n(body.begin(), inline_body, room + sizeof envelope);
  std::copy_n(bulk.bytes.begin(), inline_bulk, room + sizeof envelope + inline_body);
  if (inline_body < body.size()) outbox_.large.push_back({heading.peer, envelope.tag, large_body});
  if (inline_bulk < bulk.bytes.size()) outbox_.large.push_back({heading.peer, envelope.tag, bulk});
  if (heading.kind != Message::Kind::kHeartbeat) {
    ++outbox_.counted_messages;
    outbox_.counted_bytes += sizeof envelope + body.size() + bulk.bytes.size();
  }
  if (!posted_) posted_ = true;
}

char* Postbox::RoomInBatch(Rank to, size_t bytes) {
  std::optional<size_t>& open = open_batches_[to];
  if (!open || outbox_.batches[*open].used + bytes > Transport::kMostSmallBytes) {
    open = outbox_.batches.size();
    outbox_.batches.push_back({.to = to});
  }
  Batch& batch = outbox_.batches[*open];
  batch.used += bytes;
  if (batch.used > batch.bytes.size()) batch.bytes.resize(std::max(usual_batch_bytes_, 2 * batch.used));
  return &batch.bytes[batch.used - bytes];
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
  for (Batch& batch : leaving_.batches) {
    batch.bytes.resize(batch.used);
    transport_.SendSmall(batch.to, std::move(batch.bytes));
  }
  for (Large& large : leaving_.large) transport_.SendBulk(large.to, large.tag, std::move(large.payload));
  leaving_.batches.clear();
  leaving_.large.clear();
  return true;
}

void Postbox::Open(Rank from, std::string_view bytes) {
  const auto batch = std::make_shared<std::string>(bytes);
  std::string_view rest = *batch;
  const auto take = [&](size_t size) { return std::exchange(rest, rest.substr(size)).substr(0, size); };
  while (!rest.empty()) {
    Envelope envelope;
    std::memcpy(&envelope, take(sizeof envelope).data(), sizeof envelope);
    Message& message = arrived_.emplace_back(Heading{envelope.kind, envelope.method, from, envelope.id},
                                             take(Inline(envelope.body_bytes)), batch);
    if (Inline(envelope.bulk_bytes) > 0) message.bulk = {take(envelope.bulk_bytes), batch};
    const size_t large_body = envelope.body_bytes - message.body.size();
    const size_t large_bulk = envelope.bulk_bytes - message.bulk.bytes.size();
    if (large_body == 0 && large_bulk == 0) continue;
    ReceiveLarge(std::move(message), envelope.tag, large_body, large_bulk);
    arrived_.pop_back();
  }
}

void Postbox::ReceiveLarge(Message message, uint32_t tag, size_t body_bytes, size_t bulk_bytes) {
  const auto coming =
      std::make_shared<std::pair<Message, int>>(std::move(message), body_bytes > 0 && bulk_bytes > 0 ? 2 : 1);
  const auto done = [this, coming] {
    if (--coming->second == 0) arrived_.push_back(std::move(coming->first));
  };
  Message& kept = coming->first;
  if (body_bytes > 0) {
    const auto body = std::make_shared<std::string>(body_bytes, '\0');
    kept.body = *body;
    kept.keeper = body;
    transport_.ReceiveBulk(kept.peer, tag, *body, done);
  }
  if (bulk_bytes > 0) {
    const std::shared_ptr<char> buffer = BufferFor(bulk_bytes);
    kept.bulk = {{buffer.get(), bulk_bytes}, buffer};
    transport_.ReceiveBulk(kept.peer, tag, {buffer.get(), bulk_bytes}, done);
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

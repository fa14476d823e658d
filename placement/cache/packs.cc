#include "placement/cache/packs.h"

namespace tierfs::placement {

bool Packs::Hold(const Piece& piece) {
  const MutexLock lock(mutex_);
  Entry& entry = entries_[KeyOf(piece)];
  if (entry.holders++ > 0) return false;
  entry.piece = {.tier = piece.tier,
                 .device = piece.device,
                 .bucket = piece.bucket,
                 .start = piece.start,
                 .valid = RangeSet(piece.pack->range),
                 .run = piece.run,
                 .pack = piece.pack};
  return true;
}

bool Packs::Release(const Piece& piece) {
  const MutexLock lock(mutex_);
  const auto entry = entries_.find(KeyOf(piece));
  if (entry == entries_.end() || --entry->second.holders > 0) return false;
  const auto published = by_digest_.find(piece.pack->digest);
  if (published != by_digest_.end() && published->second == entry->first) by_digest_.erase(published);
  entries_.erase(entry);
  return true;
}

void Packs::Publish(const Piece& piece) {
  const MutexLock lock(mutex_);
  by_digest_[piece.pack->digest] = KeyOf(piece);
}

std::optional<Piece> Packs::HoldShared(uint64_t digest) {
  const MutexLock lock(mutex_);
  const auto published = by_digest_.find(digest);
  if (published == by_digest_.end()) return std::nullopt;
  Entry& entry = entries_.at(published->second);
  ++entry.holders;
  return entry.piece;
}

uint64_t Packs::Count(const Piece& piece, Use use, bool add) {
  if (!piece.pack) return piece.space_bytes();
  const MutexLock lock(mutex_);
  const auto entry = entries_.find(KeyOf(piece));
  if (entry == entries_.end()) return 0;
  uint64_t& count = entry->second.uses.at(static_cast<size_t>(use));
  const bool alone = (add ? count++ : --count) == 0;
  if (use == Use::kAny) {
    const uint64_t plain = piece.pack->range.size();
    const uint64_t saved = alone ? plain - std::min(plain, piece.space_bytes()) : plain;
    std::atomic<uint64_t>& total = alone ? compression_saved_bytes_ : dedup_saved_bytes_;
    add ? total += saved : total -= saved;
  }
  return alone ? piece.space_bytes() : 0;
}

}  // namespace tierfs::placement

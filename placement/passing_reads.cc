#include "placement/passing_reads.h"

#include <algorithm>

namespace tierfs::placement {
namespace {

constexpr size_t kMostPassingBlocks = 32;
constexpr Duration kPassingPatience = std::chrono::seconds(1);

}  // namespace

bool PassingReads::HasRoom() {
  const std::lock_guard lock(mutex_);
  const Instant oldest = Clock::now() - kPassingPatience;
  entries_.remove_if([&](const Entry& entry) { return entry.since < oldest || entry.source.expired(); });
  return entries_.size() < kMostPassingBlocks;
}

void PassingReads::Put(const Layout& layout, Block block) {
  const std::lock_guard lock(mutex_);
  if (entries_.size() >= 2 * kMostPassingBlocks) entries_.pop_front();
  entries_.push_back({std::move(block), layout.reader, layout.base_version, Clock::now()});
}

std::optional<PassingReads::Block> PassingReads::Take(const Layout& layout, uint64_t index, Range range) {
  if (!layout.reader) return std::nullopt;
  const std::lock_guard lock(mutex_);
  const auto found = std::ranges::find_if(entries_, [&](const Entry& entry) {
    const bool same_source =
        !entry.source.owner_before(layout.reader) && !layout.reader.owner_before(entry.source);
    return same_source && entry.base_version == layout.base_version && entry.block.index == index &&
           entry.block.range.Contains(range);
  });
  if (found == entries_.end()) return std::nullopt;
  Block block = std::move(found->block);
  entries_.erase(found);
  return block;
}

}  // namespace tierfs::placement

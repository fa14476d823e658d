#pragma once

#include <memory>
#include <span>

#include "metad/namespace/namespace.h"
#include "placement/backing_tree.h"
#include "placement/rules/settings.h"

namespace tierfs::placement {

// The bytes that only the backing file has: of one segment, and of the whole file. They need the layout's
// lock.
RangeSet Uncached(const Layout& layout, uint64_t segment_bytes, uint64_t index, Range range);
RangeSet AllUncached(const Layout& layout, uint64_t segment_bytes);

// Reads files' bytes from their backing files. Its calls need the layout's lock, and let go of it meanwhile.
class BaseReader {
 public:
  BaseReader(const Settings& settings, metad::Namespace& names, BackingTree& tree)
      : settings_(settings), names_(names), tree_(tree) {}

  // The requests need no descriptor. The caller must check base_version before it believes the outcome.
  Result<> Read(Layout& layout, LayoutLock& lock, std::span<tiers::IoRequest> requests);
  Result<std::shared_ptr<tiers::BackingFile>> BackingFile(Layout& layout, LayoutLock& lock);

  [[nodiscard]] bool local() const { return tree_.local(); }

  Condition fetched;  // With the lock of the layout whose bytes are awaited.

 private:
  const Settings& settings_;
  metad::Namespace& names_;
  BackingTree& tree_;
};

}  // namespace tierfs::placement

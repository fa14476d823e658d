#include "placement/cache/buffer.h"

namespace tierfs::placement {

using metad::Extent;

void Buffer::Attach(Layout& layout, const Extent& extent) {
  const metad::Extents displaced = layout.far.extents.Put(extent);
  layout.far.dropped.insert(layout.far.dropped.end(), displaced.begin(), displaced.end());
  layout.lost.Remove(extent.range);
  layout.size = std::max(layout.size, extent.range.end);
  layout.unsaved = true;
}

void Buffer::Detach(Layout& layout, Range range) {
  const metad::Extents cut = layout.far.extents.Cut(range);
  layout.far.dropped.insert(layout.far.dropped.end(), cut.begin(), cut.end());
  layout.unsaved = layout.unsaved || !cut.empty();
}

void Buffer::Lose(Layout& layout, const Extent& extent) {
  for (const Extent& held : layout.far.extents.Within(extent.range)) {
    if (!held.SamePart(extent) || !held.dirty()) continue;
    Detach(layout, held.range);
    layout.lost.Add(held.range);
  }
  ++layout.reshapes;
}

// NOLINTNEXTLINE(readability-make-member-function-const): it changes what other nodes hold.
Result<> Buffer::HardenExtents(Layout& layout) {
  metad::Extents soft = layout.far.extents.Dirty();
  std::erase_if(soft, [](const Extent& extent) { return extent.state == Extent::State::kDurable; });
  if (soft.empty()) return {};
  TRY(hierarchy_.far->Harden(soft));
  for (Extent& extent : soft) {
    extent.state = Extent::State::kDurable;
    layout.far.extents.Mark(extent);
  }
  layout.unsaved = true;
  return {};
}

}  // namespace tierfs::placement

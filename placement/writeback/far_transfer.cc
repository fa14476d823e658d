#include "placement/writeback/far_transfer.h"

#include "placement/cache/buffer.h"
#include "placement/policies/pacing.h"

namespace tierfs::placement {

FarTransfer::FarTransfer(Hierarchy& hierarchy, Layout& layout)
    : hierarchy_(hierarchy), layout_(layout), reshapes_(layout.reshapes) {
  for (const metad::Extent& extent : layout.far.extents.Dirty()) waiting_[extent.rank].push_back(extent);
  layout.far.in_transfer = true;
}

void FarTransfer::End() {
  layout_.far.in_transfer = false;
  hierarchy_.Save(layout_);
}

uint64_t FarTransfer::ChooseWindow(bool in_order, uint64_t size) {
  const uint64_t share = kWindowSegments * hierarchy_.segment_bytes();
  uint64_t reached = size;
  window_.clear();
  if (in_order && !waiting_.empty()) {
    uint64_t first = size;
    for (const auto& [rank, extents] : waiting_) first = std::min(first, extents.front().range.begin);
    reached = std::min(size, first + (share * waiting_.size()));
  }
  for (auto& [rank, extents] : waiting_) {
    for (uint64_t left = in_order ? reached : share; left > 0 && !extents.empty();) {
      metad::Extent& next = extents.front();
      const metad::Extent taken = next.Within({0, std::min(reached, next.range.begin + left)});
      if (taken.range.empty()) break;
      window_.push_back(taken);
      left -= taken.range.size();
      next.range.begin = taken.range.end;
      if (next.range.empty()) extents.pop_front();
    }
  }
  std::erase_if(waiting_, [](const auto& item) { return item.second.empty(); });
  return waiting_.empty() ? size : reached;
}

Result<> FarTransfer::WriteWindow(const tiers::BackingFile& file) {
  if (window_.empty()) return {};
  const metad::Extents missing = TRY(hierarchy_.far->Land(layout_.id, TRY(file.Stat()).st_ino, window_));
  if (missing.empty()) return {};
  const LayoutLock lock(layout_.mutex);
  if (layout_.reshapes != reshapes_) return Error{EAGAIN};
  for (const metad::Extent& extent : missing) Buffer::Lose(layout_, extent);
  hierarchy_.Save(layout_);
  return Error{EAGAIN};
}

void FarTransfer::Commit() {
  for (metad::Extent extent : window_) {
    extent.state = metad::Extent::State::kLanded;
    const metad::Extents landed = layout_.far.extents.Mark(extent);
    layout_.far.landed.insert(layout_.far.landed.end(), landed.begin(), landed.end());
  }
  if (layout_.file_policy.bypass) Buffer::DetachLanded(layout_);
  hierarchy_.far->NoteLanded(layout_.id);
}

}  // namespace tierfs::placement

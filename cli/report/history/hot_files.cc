#include "cli/report/history/hot_files.h"

#include <algorithm>

#include "placement/engine.h"

namespace tierfs::insight {

void LookUpName(placement::Engine& engine, HotFile& file) {
  metad::Txn txn(engine.names);
  const metad::Inode* inode = txn.Find(file.use.file);
  file.removed = inode == nullptr || inode->names.empty();
  if (!file.removed) {
    file.path = txn.PathOf(*inode);
    file.size = inode->attrs.size;
  }
  file.use.Cover(file.size);
}

void LookUpTiers(placement::Engine& engine, HotFile& file) {
  if (file.removed) return;
  const Result<metad::LayoutPtr> layout = engine.layouts.Find(file.use.file);
  if (!layout) return;
  file.tiers.assign(meter::FileUse::kCells, 0);
  if (*layout == nullptr) return;

  const uint64_t segment_bytes = engine.hierarchy.segment_bytes();
  const auto& segments = (*layout)->segments;
  for (size_t cell = 0; cell < file.tiers.size(); ++cell) {
    const uint64_t begin = cell * file.use.cell_bytes;
    std::vector<uint64_t> held(engine.hierarchy.size() + 1);
    // Locked for one cell at a time, so that the programs that use a huge file are not held up.
    const metad::LayoutLock lock((*layout)->mutex);
    for (auto at = segments.lower_bound(begin / segment_bytes);
         at != segments.end() && at->first * segment_bytes < begin + file.use.cell_bytes; ++at) {
      const uint64_t base = at->first * segment_bytes;
      const metad::Piece& piece = at->second.live;
      held[piece.tier + 1] +=
          piece.valid.Within({std::max(begin, base) - base, begin + file.use.cell_bytes - base}).bytes();
    }
    file.tiers[cell] = std::ranges::max_element(held) - held.begin();
  }
}

}  // namespace tierfs::insight

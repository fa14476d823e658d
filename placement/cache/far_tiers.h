#pragma once

#include <span>

#include "base/result.h"
#include "metad/layout/extent_map.h"
#include "metad/namespace/inode.h"
#include "metad/store/store.h"

namespace tierfs::placement {

// The tiers of a job's nodes, as the volume that has the job's names sees them. That volume holds no bytes
// itself: its layouts have extents in place of segments. Safe for concurrent use.
class FarTiers {
 public:
  virtual ~FarTiers() = default;

  // These wait for the nodes.
  // Each node writes its extents to the file's backing link, which is backing inode `ino`, and syncs it.
  // Returns those that are damaged or missing.
  virtual Result<metad::Extents> Land(metad::FileId file, uint64_t ino, const metad::Extents& extents) = 0;
  // Puts them on tiers that outlive a reboot. ENOSPC if a node has none with room.
  virtual Result<> Harden(const metad::Extents& extents) = 0;
  // For recovery: those that are damaged or missing.
  virtual Result<metad::Extents> Missing(const metad::Extents& extents) = 0;

  // These never wait, and are called with the layout's lock.
  // Once the records that are staged now are durable, the nodes may forget the first and evict the second.
  virtual void Release(metad::Extents dropped, metad::Extents landed) = 0;
  // The backing file's bytes have changed.
  virtual void NoteLanded(metad::FileId file) = 0;
  virtual void NoteErased(metad::FileId file) = 0;
};

}  // namespace tierfs::placement

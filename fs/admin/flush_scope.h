#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <optional>
#include <vector>

#include "metad/namespace/namespace.h"
#include "placement/writeback/schedule/drains.h"

namespace tierfs::fs {

// The inodes that a flush of some paths answers for: all below them, and the directories that lead to them.
class FlushScope {
 public:
  using Files = std::vector<metad::FileId>;

  FlushScope(metad::Namespace& names, placement::Drains& drains) : names_(names), drains_(drains) {}

  void Add(metad::Txn& txn, const metad::Inode& inode);
  // Those with a change from before `before`, oldest first. It searches the directories or the backlog,
  // whichever is smaller.
  Files Pending(placement::Seq before);

 private:
  void Enclose(const metad::Inode& inode);
  // None if there is more below the directories than in the backlog.
  std::optional<Files> Members() const;
  bool Inside(metad::Txn& txn, metad::FileId id);

  metad::Namespace& names_;
  placement::Drains& drains_;
  bool everything_ = false;
  Files directories_;
  absl::flat_hash_map<metad::FileId, bool> inside_;
  absl::flat_hash_set<metad::FileId> named_;  // What is in scope without a search.
};

}  // namespace tierfs::fs

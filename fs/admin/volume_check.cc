#include <absl/container/flat_hash_map.h>
#include <fmt/core.h>

#include "fs/admin/state_folder.h"
#include "fs/volume.h"
#include "placement/cache/pieces.h"
#include "placement/recovery/layout_recovery.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::fs {
namespace {

using metad::Inode;
using metad::Link;
using metad::Txn;

class Checker {
 public:
  Checker(metad::Namespace& names, const metad::Superblock& super, placement::Hierarchy& hierarchy,
          bool rebooted)
      : names_(names), super_(super), hierarchy_(hierarchy), rebooted_(rebooted) {}

  Result<CheckReport> Run() {
    metad::Store& store = names_.store();
    TRY(store.Scan(metad::Key(metad::Table::kInode), [this](std::string_view key, std::string_view value) {
      return CheckInode(metad::KeyNumber(key, 0), value);
    }));
    TRY(store.Scan(metad::Key(metad::Table::kReceipt),
                   [this](std::string_view, std::string_view value) -> Result<> {
                     const metad::Receipt receipt = TRY(metad::Decode<metad::Receipt>(value));
                     for (const metad::Extent& extent : receipt.extents)
                       paths_of_parts_[extent.part] = receipt.path;
                     return {};
                   }));
    has_names_ = Txn(names_).Find(metad::kRootId) != nullptr;
    TRY(metad::Layouts(store, 1).ForEach([this](const metad::Layout& layout) -> Result<> {
      CheckLayout(layout);
      return {};
    }));
    TRY(store.Commit());
    return std::move(report_);
  }

 private:
  Result<> CheckInode(metad::FileId id, std::string_view value) {
    TRY(metad::Decode<Inode>(value));
    Txn txn(names_);
    const Inode& inode = *TRY(txn.Get(id));
    report_.files += inode.is_file() && !inode.removed() ? 1 : 0;
    report_.pending_files += inode.pending() && !inode.stays() ? 1 : 0;
    const bool listed = TRY(names_.store().Get(metad::Key(metad::Table::kPending, id))).has_value();
    const bool named =
        std::ranges::all_of(inode.names, [&](const Link& name) { return txn.GetDentry(name).want == id; });
    const bool in_backing = std::ranges::all_of(inode.backing_links, [&](const Link& backing_link) {
      return txn.GetDentry(backing_link).have == id;
    });
    if (!named || !in_backing || listed != inode.pending()) {
      report_.problems.push_back(
          {Problem::Kind::kNotice, txn.PathOf(inode), "its records disagree with each other"});
    }
    return {};
  }

  bool Sound(const metad::Piece& piece, const metad::RangeSet& dirty) {
    return placement::ClaimPiece(hierarchy_, piece, dirty, rebooted_) &&
           placement::Pieces(hierarchy_).Load(piece, piece.valid.Span(), hierarchy_.scratch().Take()->data());
  }

  // None for a file that nobody needs. A node's own records have only the names in its receipts.
  std::optional<std::string> PathOf(metad::FileId layout) {
    if (!has_names_) {
      const auto found = paths_of_parts_.find(layout);
      return found != paths_of_parts_.end() ? found->second : "(a file that this node's records do not name)";
    }
    Txn txn(names_);
    const Inode* inode = txn.Find(layout);
    if (inode == nullptr || (inode->removed() && !inode->has_role())) return std::nullopt;
    return txn.PathOf(*inode);
  }

  void CheckLayout(const metad::Layout& layout) {
    uint64_t lost_bytes = layout.lost.bytes();
    uint64_t stale_bytes = 0;
    for (const auto& [index, segment] : layout.segments) {
      report_.dirty_bytes += segment.scratch ? 0 : segment.dirty.bytes();
      const bool copy_sound = segment.saved && Sound(*segment.saved, segment.saved->valid);
      if (Sound(segment.live, segment.dirty)) continue;
      // Other jobs may take a dead one's clean space.
      if (segment.dirty.empty() && segment.live.tier < super_.tiers.size() &&
          super_.tiers[segment.live.tier].shared)
        continue;
      if (!segment.synced || !copy_sound) lost_bytes += segment.dirty.bytes();
      stale_bytes += segment.live.valid.bytes();
    }
    const std::optional<std::string> path = PathOf(layout.id);
    if (!path) return;
    if (lost_bytes > 0) {
      report_.problems.push_back(
          {Problem::Kind::kLost, *path,
           fmt::format("{} bytes of its buffered data are damaged or missing", lost_bytes)});
    } else if (stale_bytes > 0) {
      report_.problems.push_back(
          {Problem::Kind::kNotice, *path,
           fmt::format("{} buffered bytes are damaged or missing, but there is another copy", stale_bytes)});
    }
  }

  metad::Namespace& names_;
  const metad::Superblock& super_;
  placement::Hierarchy& hierarchy_;
  bool rebooted_;
  bool has_names_ = false;
  absl::flat_hash_map<uint64_t, std::string> paths_of_parts_;
  CheckReport report_;
};

}  // namespace

Result<CheckReport> Volume::Check(const std::filesystem::path& state, const std::string& boot_id) {
  const auto store = TRY(metad::Store::Open(RecordsFolder(state), metad::Store::Access::kReadOnly));
  const std::optional<metad::Superblock> super = TRY(ReadSuperblock(*store));
  if (!super) return Error{ENOENT, state.string()};
  const auto names = TRY(metad::Namespace::Open(*store, VolumeOptions().cached_inodes));
  placement::Hierarchy hierarchy(*store, super->segment_bytes, super->run + 1);
  tiers::Testbed testbed;
  TRY(OpenPools(hierarchy, *super, OptionsOf(*super, state).tiers, testbed, tiers::IoEngine::kPosix, true));
  return Checker(*names, *super, hierarchy, super->boot_id != BootId(boot_id)).Run();
}

}  // namespace tierfs::fs

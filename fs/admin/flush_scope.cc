#include "fs/admin/flush_scope.h"

#include <algorithm>

namespace tierfs::fs {
namespace {

using metad::FileId;
using metad::Inode;
using metad::Txn;

// What a search of the directories costs, in files of the backlog.
constexpr uint64_t kCostOfDirectory = 8;
constexpr uint64_t kNegligibleCost = 64;

}  // namespace

void FlushScope::Add(Txn& txn, const Inode& inode) {
  everything_ = everything_ || inode.id == metad::kRootId;
  Enclose(inode);
  for (const metad::Link& name : inode.names) {
    for (const Inode* at = txn.Find(name.parent); at != nullptr;) {
      named_.insert(at->id);
      at = at->names.empty() ? nullptr : txn.Find(at->names.front().parent);
    }
    const Inode* old = txn.Find(txn.GetDentry(name).have);
    if (old == nullptr) continue;
    named_.insert(old->id);
    // A removed directory goes only after its entries.
    if (old->removed()) Enclose(*old);
  }
}

void FlushScope::Enclose(const Inode& inode) {
  named_.insert(inode.id);
  inside_[inode.id] = true;
  if (inode.is_dir()) directories_.push_back(inode.id);
}

FlushScope::Files FlushScope::Pending(placement::Seq before) {
  if (everything_) return drains_.PendingBefore(before);
  const uint64_t removed_names = Txn(names_).removed_names();
  if (const std::optional<Files> members = Members()) {
    Files files = drains_.PendingBefore(before, *members);
    // Else a file may have moved from a directory that was still to be searched to one that had been.
    if (directories_.empty() || Txn(names_).removed_names() == removed_names) return files;
  }
  Files files = drains_.PendingBefore(before);
  std::erase_if(files, [&](FileId id) {
    Txn txn(names_);
    return !named_.contains(id) && !Inside(txn, id);
  });
  return files;
}

std::optional<FlushScope::Files> FlushScope::Members() const {
  const uint64_t most_cost = drains_.size() + kNegligibleCost;
  uint64_t cost = 0;
  absl::flat_hash_set<FileId> members = named_;
  absl::flat_hash_set<FileId> searched;
  for (Files todo = directories_; !todo.empty();) {
    const FileId id = todo.back();
    todo.pop_back();
    {
      Txn txn(names_);
      const Inode* inode = txn.Find(id);
      if (inode == nullptr || !inode->is_dir() || !searched.insert(id).second) continue;
      cost += kCostOfDirectory + std::max(inode->entries, inode->residents);
    }
    const auto visit = [&](std::string_view, const metad::Dentry& dentry) {
      for (const FileId member : {dentry.want, dentry.have, dentry.retained, dentry.mover}) {
        if (member == metad::kNoFile) continue;
        members.insert(member);
        if (member != dentry.want || S_ISDIR(dentry.type)) todo.push_back(member);
      }
    };
    if (cost > most_cost || !names_.ForEachDentry(id, visit)) return std::nullopt;
  }
  return Files(members.begin(), members.end());
}

bool FlushScope::Inside(Txn& txn, FileId id) {
  if (const auto known = inside_.find(id); known != inside_.end()) return known->second;
  const Inode* inode = txn.Find(id);
  if (inode == nullptr) return false;
  // Entered first, since names and backing links together may form a loop.
  if (inode->is_dir()) inside_[id] = false;
  const auto leads_in = [&](const metad::Link& link) { return Inside(txn, link.parent); };
  const bool inside = std::ranges::any_of(inode->names, leads_in) ||
                      std::ranges::any_of(inode->backing_links, leads_in) || leads_in(inode->intent.to) ||
                      (inode->has_role() && leads_in(inode->home));
  if (inode->is_dir()) inside_[id] = inside;
  return inside;
}

}  // namespace tierfs::fs

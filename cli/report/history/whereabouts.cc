#include "cli/report/history/whereabouts.h"

#include <algorithm>

namespace tierfs::insight {
namespace {

// Programs wait for the namespace's lock meanwhile.
constexpr size_t kFilesInTxn = 64;
constexpr Duration kLongTrust = std::chrono::minutes(10);

metad::FileId DirectoryOf(const metad::Inode* inode) {
  if (inode == nullptr || inode->names.empty()) return metad::kRootId;
  return inode->is_dir() ? inode->id : inode->names.front().parent;
}

}  // namespace

void LookUpName(metad::Namespace& names, HotFile& file) {
  metad::Txn txn(names);
  const metad::Inode* inode = txn.Find(file.use.file);
  file.removed = inode == nullptr || inode->names.empty();
  if (!file.removed) {
    file.path = txn.PathOf(*inode);
    file.size = inode->attrs.size;
  }
  file.use.Cover(file.size);
}

void Whereabouts::LookUpTiers(HotFile& file) const {
  if (file.removed) return;
  const Result<metad::LayoutPtr> layout = layouts_.Find(file.use.file);
  if (!layout) return;
  file.tiers.assign(meter::FileUse::kCells, 0);
  if (*layout == nullptr) return;

  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  const auto& segments = (*layout)->segments;
  for (size_t cell = 0; cell < file.tiers.size(); ++cell) {
    const uint64_t begin = cell * file.use.cell_bytes;
    std::vector<uint64_t> held(hierarchy_.size() + 1);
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

void Whereabouts::Add(const meter::WorkByFile& recent) {
  std::unordered_map<metad::FileId, meter::Work> by_directory;
  for (auto next = recent.begin(); next != recent.end();) {
    metad::Txn txn(names_);
    for (size_t done = 0; done < kFilesInTxn && next != recent.end(); ++done, ++next) {
      const metad::Inode* inode = txn.Find(next->first);
      by_directory[DirectoryOf(inode)].Add(next->second.work);
      if (next->second.link_was_read && inode != nullptr && !inode->names.empty())
        NoteLink(inode->id, txn.PathOf(*inode), inode->target);
    }
  }
  const auto path_of = [&](metad::FileId directory) {
    metad::Txn txn(names_);
    const metad::Inode* inode = txn.Find(directory);
    return inode == nullptr || inode->names.empty() ? "" : txn.PathOf(*inode);
  };
  for (const auto& [directory, work] : by_directory) directories_.Add(path_of(directory), work);
}

void Whereabouts::NoteLink(uint64_t file, const std::string& path, const std::string& target) {
  const std::filesystem::path end = ((mountpoint_ / path).parent_path() / target).lexically_normal();
  const bool leads_out = std::ranges::mismatch(mountpoint_, end).in1 != mountpoint_.end();
  if (leads_out && links_.size() < Record::kMostLinks && listed_links_.insert(file).second)
    links_.push_back({.path = path, .target = target});
}

void Whereabouts::Describe(Record& record) const {
  record.directories = directories_.Busiest(Record::kMostDirectories);
  for (BusyDirectory& directory : record.directories)
    directory.trusted = rules_.For(directory.path, /*is_directory=*/true).revalidate >= kLongTrust;
  record.outward_links = links_;
  for (HotFile& file : record.files) {
    file.tiers.clear();
    Name(file);
    LookUpTiers(file);
  }
}

}  // namespace tierfs::insight

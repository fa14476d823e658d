#include "cli/report/history/whereabouts.h"

#include <algorithm>

#include "placement/engine.h"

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

void Whereabouts::Add(const meter::WorkByFile& recent) {
  std::unordered_map<metad::FileId, meter::Work> by_directory;
  for (auto next = recent.begin(); next != recent.end();) {
    metad::Txn txn(engine_.names);
    for (size_t done = 0; done < kFilesInTxn && next != recent.end(); ++done, ++next) {
      const metad::Inode* inode = txn.Find(next->first);
      by_directory[DirectoryOf(inode)].Add(next->second.work);
      if (next->second.link_was_read && inode != nullptr && !inode->names.empty())
        NoteLink(inode->id, txn.PathOf(*inode), inode->target);
    }
  }
  const auto path_of = [&](metad::FileId directory) {
    metad::Txn txn(engine_.names);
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
    directory.trusted = engine_.rules.For(directory.path, /*is_directory=*/true).revalidate >= kLongTrust;
  record.outward_links = links_;
}

}  // namespace tierfs::insight

#pragma once

#include "fs/coherence/explorer.h"
#include "fs/coherence/listings.h"
#include "fs/posix/entries.h"
#include "fs/posix/opens.h"
#include "fs/steering/prefetching.h"
#include "metad/namespace/namespace.h"
#include "placement/file_policies.h"
#include "prefetch/files.h"

namespace tierfs::fs {

// Lets a prefetcher use a volume's file system without counting as a program.
class VolumeFiles final : public prefetch::Files {
 public:
  VolumeFiles(metad::Namespace& names, placement::FilePolicies& policies, Listings& listings,
              Explorer& explorer, Opens& opens)
      : names_(names), policies_(policies), listings_(listings), explorer_(explorer), opens_(opens) {}

  Result<InodeId> Lookup(const metad::Link& name) override {
    TRY(explorer_.Learn(name));
    const InodeId inode = Txn(names_).GetDentry(name).want;
    if (inode == metad::kNoFile) return Error{ENOENT};
    return inode;
  }

  metad::Link NameOf(InodeId file) override {
    Txn txn(names_);
    const Inode* inode = txn.Find(file);
    return inode == nullptr || inode->names.empty() ? metad::Link() : inode->names.back();
  }

  // Names that have not landed are left out: there is nothing to fetch for them.
  Result<std::vector<prefetch::Listing::Entry>> List(InodeId directory) override {
    const ListingPtr listing = TRY(listings_.Get(directory));
    std::vector<prefetch::Listing::Entry> entries;
    for (const Listing::Item& item : listing->items) {
      // Some file systems give no type.
      if (S_ISREG(item.type) || S_ISDIR(item.type) || item.type == 0)
        entries.push_back({item.name, S_ISDIR(item.type)});
    }
    return entries;
  }

  Result<metad::LayoutPtr> Prepare(InodeId file) override {
    {
      Txn txn(names_);
      const Inode* inode = TRY(CurrentInode(txn, file));
      if (!inode->is_file() || !Prefetching::Predicts(policies_.For(txn, *inode))) return Error{EINVAL};
    }
    return opens_.CurrentLayout(file);
  }

 private:
  metad::Namespace& names_;
  placement::FilePolicies& policies_;
  Listings& listings_;
  Explorer& explorer_;
  Opens& opens_;
};

}  // namespace tierfs::fs

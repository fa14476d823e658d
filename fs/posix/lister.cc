#include "fs/posix/lister.h"

namespace tierfs::fs {
namespace {

using Dentries = std::vector<std::pair<std::string, metad::Dentry>>;

// Other requests get the namespace's lock between batches.
constexpr size_t kEntriesPerTxn = 512;

// Visits `items` with a Txn that ends now and then.
void InBatches(metad::Namespace& names, auto& items, const auto& visit) {
  for (size_t first = 0; first < items.size(); first += kEntriesPerTxn) {
    Txn txn(names);
    for (size_t at = first; at < std::min(items.size(), first + kEntriesPerTxn); ++at) visit(txn, items[at]);
  }
}

// Looks again at the settled names that the listing contradicts.
Result<> Reconcile(const Lister::Parts& parts, InodeId directory, const Listing& listing,
                   Dentries& dentries) {
  std::vector<Dentries::value_type*> doubtful;
  InBatches(parts.names, dentries, [&](Txn& txn, Dentries::value_type& entry) {
    const auto& [name, dentry] = entry;
    if (!dentry.settled() || listing.watch->touched.contains(name)) return;
    const Listing::Item* item = listing.Find(name);
    if (item != nullptr && item->ino == dentry.number) return;
    const Inode* inode = item != nullptr ? txn.Find(dentry.have) : nullptr;
    if (inode == nullptr || inode->validator.ino != item->ino) doubtful.push_back(&entry);
  });
  for (Dentries::value_type* entry : doubtful) {
    const metad::Link link{directory, entry->first};
    // The first look forgets a file that was replaced, and the second learns the new one.
    if (TRY(parts.reconciler.Refresh(link))) TRY(parts.reconciler.Refresh(link));
    entry->second = Txn(parts.names).GetDentry(link);
  }
  return {};
}

}  // namespace

KeptListing Lister::OpenDir(InodeId directory) {
  if (!parts_.beliefs.any_trusted()) return KeptListing::kNone;
  Txn txn(parts_.names);
  Inode* inode = txn.Find(directory);
  const Duration lifetime = inode != nullptr ? parts_.beliefs.Lifetime(txn, *inode) : Duration();
  if (!Beliefs::IsTrusted(lifetime)) return KeptListing::kNone;
  if (inode->listed_until > Clock::Now()) return KeptListing::kStillRight;
  const Listings::Believed known = parts_.listings.Fresh(txn, *inode, lifetime);
  inode->listed_until = known.listing ? known.until : Clock::Now() + lifetime;
  return KeptListing::kAnew;
}

Result<std::vector<DirEntry>> Lister::List(InodeId directory) {
  std::vector<DirEntry> entries;
  uint64_t device = 0;
  bool may_be_unknown = false;
  {
    Txn txn(parts_.names);
    const Inode* inode = TRY(txn.Get(directory));
    if (!inode->is_dir()) return Error{ENOTDIR};
    const Inode* parent = inode->names.empty() ? inode : TRY(txn.Get(inode->names.front().parent));
    entries = {{".", inode->number, S_IFDIR}, {"..", parent->number, S_IFDIR}};
    if (inode->removed()) return entries;
    device = inode->validator.device;
    may_be_unknown = inode->in_backing() || inode->former;
  }

  // The listing comes first: a name that lands after it was taken is in the directory entries.
  Result<ListingPtr> listing = may_be_unknown ? parts_.explorer.List(directory) : ListingPtr();
  if (listing.code() == ENOENT)
    listing = ListingPtr(new Listing{.watch = std::make_shared<metad::ChangeWatch>()});
  TRY(listing);
  Dentries dentries;
  TRY(parts_.names.ForEachDentry(directory, [&](std::string_view name, const metad::Dentry& dentry) {
    dentries.emplace_back(name, dentry);
  }));
  if (*listing) {
    parts_.prefetching.NoteListing(directory);
    TRY(Reconcile(parts_, directory, **listing, dentries));
    InBatches(parts_.names, (*listing)->items, [&](Txn& txn, const Listing::Item& item) {
      if (std::ranges::binary_search(dentries, item.name, {}, &Dentries::value_type::first)) return;
      if ((*listing)->watch->touched.contains(item.name) &&
          txn.GetDentry({directory, item.name}).want == metad::kNoFile)
        return;
      entries.push_back({item.name, txn.NumberFor(device, item.ino), item.type});
    });
  }
  const ptrdiff_t unknown_end = std::ssize(entries);
  for (auto& [name, dentry] : dentries) {
    if (dentry.want != metad::kNoFile) entries.push_back({std::move(name), dentry.number, dentry.type});
  }
  // An order that does not depend on what is known can be foreseen.
  std::ranges::inplace_merge(entries.begin() + 2, entries.begin() + unknown_end, entries.end(), {},
                             &DirEntry::name);
  return entries;
}

}  // namespace tierfs::fs

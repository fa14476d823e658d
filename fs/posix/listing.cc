#include "fs/core.h"

namespace tierfs::fs {
namespace {

using Slots = std::vector<std::pair<std::string, metad::Slot>>;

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
Result<> Reconcile(Core& core, NodeId directory, const Listing& listing, Slots& slots) {
  std::vector<Slots::value_type*> doubtful;
  InBatches(core.engine.names, slots, [&](Txn& txn, Slots::value_type& entry) {
    const auto& [name, slot] = entry;
    if (!slot.settled() || listing.probe->touched.contains(name)) return;
    const Listing::Item* item = listing.Find(name);
    if (item != nullptr && item->inode == slot.number) return;
    const Node* node = item != nullptr ? txn.Find(slot.have) : nullptr;
    if (node == nullptr || node->stamp.inode != item->inode) doubtful.push_back(&entry);
  });
  for (Slots::value_type* entry : doubtful) {
    const metad::Link link{directory, entry->first};
    // The first look forgets a file that was replaced, and the second learns the new one.
    if (TRY(core.engine.reconciler.Refresh(link))) TRY(core.engine.reconciler.Refresh(link));
    entry->second = Txn(core.engine.names).GetSlot(link);
  }
  return {};
}

}  // namespace

KeptListing CoreFileSystem::OpenDir(NodeId directory) {
  if (!core_.beliefs.any_trusted()) return KeptListing::kNone;
  Txn txn(core_.engine.names);
  Node* node = txn.Find(directory);
  const Duration lifetime = node != nullptr ? core_.beliefs.Lifetime(txn, *node) : Duration();
  if (!Beliefs::IsTrusted(lifetime)) return KeptListing::kNone;
  if (node->listed_until > Clock::now()) return KeptListing::kStillRight;
  const Listings::Believed known = core_.listings.Fresh(txn, *node, lifetime);
  node->listed_until = known.listing ? known.until : Clock::now() + lifetime;
  return KeptListing::kAnew;
}

Result<std::vector<DirEntry>> CoreFileSystem::List(NodeId directory) {
  placement::Engine& engine = core_.engine;
  std::vector<DirEntry> entries;
  uint64_t device = 0;
  bool may_be_unknown = false;
  {
    Txn txn(engine.names);
    const Node* node = TRY(txn.Get(directory));
    if (!node->is_dir()) return Error{ENOTDIR};
    const Node* parent = node->names.empty() ? node : TRY(txn.Get(node->names.front().parent));
    entries = {{".", node->number, S_IFDIR}, {"..", parent->number, S_IFDIR}};
    if (node->removed()) return entries;
    device = node->stamp.device;
    may_be_unknown = node->placed() || node->former;
  }

  // The listing comes first: a name that lands after it was taken is in the slots.
  Result<ListingPtr> listing = may_be_unknown ? core_.explorer.List(directory) : ListingPtr();
  if (listing.code() == ENOENT) listing = ListingPtr(new Listing{.probe = std::make_shared<metad::Probe>()});
  TRY(listing);
  Slots slots;
  TRY(engine.names.ForEachSlot(
      directory, [&](std::string_view name, const metad::Slot& slot) { slots.emplace_back(name, slot); }));
  if (*listing) {
    core_.prefetching.NoteListing(directory);
    TRY(Reconcile(core_, directory, **listing, slots));
    InBatches(engine.names, (*listing)->items, [&](Txn& txn, const Listing::Item& item) {
      if (std::ranges::binary_search(slots, item.name, {}, &Slots::value_type::first)) return;
      if ((*listing)->probe->touched.contains(item.name) &&
          txn.GetSlot({directory, item.name}).want == metad::kNoFile)
        return;
      entries.push_back({item.name, txn.NumberFor(device, item.inode), item.type});
    });
  }
  const ptrdiff_t unknown_end = std::ssize(entries);
  for (auto& [name, slot] : slots) {
    if (slot.want != metad::kNoFile) entries.push_back({std::move(name), slot.number, slot.type});
  }
  // An order that does not depend on what is known can be foreseen.
  std::ranges::inplace_merge(entries.begin() + 2, entries.begin() + unknown_end, entries.end(), {},
                             &DirEntry::name);
  return entries;
}

}  // namespace tierfs::fs

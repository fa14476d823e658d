#include "metad/namespace/namespace.h"

#include <climits>

#include "base/log.h"
#include "metad/namespace/many_links.h"
#include "metad/namespace/write_tally.h"

namespace tierfs::metad {
namespace {

constexpr uint64_t kIdsReservedAtOnce = 4096;
constexpr size_t kMostUnindexedRows = 64;
// Numbers from here on are ours. Lower ones are the backing directory's own.
constexpr uint64_t kFirstOwnNumber = uint64_t{1} << 62;

int Count(bool holds) { return holds ? 1 : 0; }

std::string LinkKey(FileId id, Tree tree, const Link& link) {
  return Key(Table::kLink, id, static_cast<uint64_t>(tree), link.parent) + link.name;
}

bool IsContested(const Dentry& dentry) {
  return dentry.retained != kNoFile || (dentry.have != kNoFile && dentry.have != dentry.want);
}

}  // namespace

Namespace::Namespace(Store& store, size_t cached_records, uint64_t next_id, uint64_t token)
    : store_(store),
      token_(token),
      hidden_prefix_(Link::HiddenPrefix(token)),
      inodes_(cached_records),
      dentries_(cached_records),
      next_id_(next_id),
      reserved_ids_(next_id) {}

Result<std::unique_ptr<Namespace>> Namespace::Open(Store& store, size_t cached_records) {
  const auto stored = TRY(store.Get(VolumeKey("next")));
  const uint64_t next_id = stored ? TRY(Decode<uint64_t>(*stored)) : kRootId + 1;
  const auto super = TRY(store.Get(VolumeKey("super")));
  const uint64_t token = super ? TRY(Decode<Superblock>(*super)).token : 0;
  return std::unique_ptr<Namespace>(new Namespace(store, cached_records, next_id, token));
}

Result<> Namespace::ForEachDentry(FileId directory,
                                  const std::function<void(std::string_view, const Dentry&)>& visit) {
  const std::string prefix = Key(Table::kDentry, directory);
  return store_.Scan(prefix, [&](std::string_view key, std::string_view value) -> Result<> {
    visit(key.substr(prefix.size()), TRY(Decode<Dentry>(value)));
    return {};
  });
}

Result<std::vector<FileId>> Namespace::PendingInodes() {
  std::vector<FileId> ids;
  TRY(store_.Scan(Key(Table::kPending), [&](std::string_view key, std::string_view) -> Result<> {
    ids.push_back(KeyNumber(key, 0));
    return {};
  }));
  return ids;
}

Result<> Namespace::ForEachNotice(const std::function<void(Notice)>& visit) {
  return store_.Scan(Key(Table::kNotice), [&](std::string_view, std::string_view value) -> Result<> {
    visit(TRY(Decode<Notice>(value)));
    return {};
  });
}

Txn::~Txn() {
  if (!edited_.empty() || !batch_.rows.empty()) Stage();
  if (stand_in<TxnAuditor> != nullptr) stand_in<TxnAuditor>->AtEnd(*this);
  names_.inodes_.Trim(
      [](const Namespace::CachedInode& cached) { return cached.inode.opens > 0 || cached.inode.lingers; });
  names_.dentries_.Trim([](const Dentry&) { return false; });
}

Store::Ticket Txn::Stage() {
  for (const FileId id : edited_) {
    Namespace::CachedInode* cached = names_.inodes_.Find(id);
    if (cached == nullptr) continue;
    cached->edited = false;
    if (stand_in<TxnAuditor> != nullptr) stand_in<TxnAuditor>->NoteEdit(*this, id);
    batch_.Put(Key(Table::kInode, id), Encode(cached->inode));
    const bool pending = cached->inode.pending();
    if (pending == std::exchange(cached->listed_pending, pending)) continue;
    if (pending) {
      batch_.Put(Key(Table::kPending, id), {});
    } else {
      batch_.Erase(Key(Table::kPending, id));
    }
  }
  edited_.clear();
  last_rows_.clear();
  indexed_rows_ = 0;
  return names_.store_.Stage(std::exchange(batch_, {}));
}

// Most batches have a few rows, and are not worth an index. Renaming a directory may change all below it.
const Batch::Row* Txn::OwnRow(const std::string& key) {
  const std::vector<Batch::Row>& rows = batch_.rows;
  if (rows.size() - indexed_rows_ > kMostUnindexedRows) {
    for (; indexed_rows_ < rows.size(); ++indexed_rows_) last_rows_[rows[indexed_rows_].key] = indexed_rows_;
  }
  for (size_t at = rows.size(); at-- > indexed_rows_;) {
    if (rows[at].key == key) return &rows[at];
  }
  const auto last = last_rows_.find(key);
  return last == last_rows_.end() ? nullptr : &rows[last->second];
}

template <typename Record>
std::optional<Record> Txn::Load(const std::string& key) {
  const Batch::Row* own = OwnRow(key);
  const Result<std::optional<std::string>> bytes = own != nullptr ? own->value : names_.store_.Get(key);
  if (bytes && !*bytes) return std::nullopt;
  Result<Record> record = bytes ? Decode<Record>(**bytes) : bytes.error();
  if (record) return *std::move(record);
  names_.store_.Fail(record.error());
  return std::nullopt;
}

Result<> Txn::LoadLinks(Inode& inode) {
  for (const Tree tree : {Tree::kNames, Tree::kBacking}) {
    std::vector<Link>& links = inode.links(tree);
    const size_t name_at = LinkKey(inode.id, tree, {}).size();
    const auto add = [&](std::string_view key, std::string_view /*value*/) -> Result<> {
      Link link{KeyNumber(key, 2), std::string(key.substr(std::min(name_at, key.size())))};
      if (links.empty() || link != links.front()) links.push_back(std::move(link));
      return {};
    };
    if (inode.many) TRY(names_.store_.Scan(Key(Table::kLink, inode.id, static_cast<uint64_t>(tree)), add));
  }
  for (Link& backing_link : inode.backing_links) backing_link.is_hidden = names_.IsHidden(backing_link.name);
  for (Link* link : {&inode.intent.from, &inode.intent.to}) link->is_hidden = names_.IsHidden(link->name);
  if (inode.many) *inode.many = ManyLinks(inode);
  return {};
}

Inode* Txn::Find(FileId id) {
  if (id == kNoFile) return nullptr;
  if (Namespace::CachedInode* cached = names_.inodes_.Find(id)) {
    Inode& inode = cached->inode;
    if (inode.tally && std::exchange(inode.tally, nullptr)->End(inode)) Edit(inode);
    return &inode;
  }
  std::optional<Inode> inode = Load<Inode>(Key(Table::kInode, id));
  if (!inode) return nullptr;
  inode->id = id;
  if (const Result<> loaded = LoadLinks(*inode); !loaded) {
    names_.store_.Fail(loaded.error());
    return nullptr;
  }
  const bool pending = inode->pending();
  return &names_.inodes_.Insert(id, {.inode = *std::move(inode), .listed_pending = pending}).inode;
}

const Inode* Txn::Peek(FileId id) {
  const Namespace::CachedInode* cached = names_.inodes_.Find(id);
  return cached != nullptr ? &cached->inode : nullptr;
}

Result<Inode*> Txn::Get(FileId id) {
  if (Inode* inode = Find(id)) return inode;
  return Error{ESTALE};
}

Inode& Txn::Edit(Inode& inode) {
  if (!std::exchange(names_.inodes_.Find(inode.id)->edited, true)) edited_.push_back(inode.id);
  return inode;
}

uint64_t Txn::NewId() {
  if (names_.next_id_ == names_.reserved_ids_) {
    names_.reserved_ids_ += kIdsReservedAtOnce;
    batch_.Put(VolumeKey("next"), Encode(names_.reserved_ids_));
  }
  return names_.next_id_++;
}

Inode& Txn::Add(FileId id) {
  if (id == kNoFile) id = NewId();
  return Edit(names_.inodes_.Insert(id, {.inode = {.id = id, .number = OwnNumber(id)}}).inode);
}

void Txn::Erase(Inode& inode) {
  const FileId id = inode.id;
  batch_.Erase(Key(Table::kInode, id));
  if (names_.inodes_.Find(id)->listed_pending) batch_.Erase(Key(Table::kPending, id));
  names_.inodes_.Erase(id);
}

Dentry Txn::GetDentry(const Link& link) {
  if (const Dentry* cached = names_.dentries_.Find(link)) return *cached;
  return names_.dentries_.Insert(link, Load<Dentry>(DentryKey(link)).value_or(Dentry{}));
}

Link Txn::NewHiddenLink(FileId parent) {
  Link link{parent, Link::HiddenName(names_.token_, NewId()), true};
  names_.dentries_.Insert(link, {});  // The store need not be asked for it.
  return link;
}

void Txn::ChangeDentry(const Link& link, const auto& change) {
  const Dentry before = GetDentry(link);
  Dentry& after = *names_.dentries_.Find(link);
  change(after);
  if (after.vacant()) {
    batch_.Erase(DentryKey(link));
  } else {
    batch_.Put(DentryKey(link), Encode(after));
  }
  if (Inode* parent = Find(link.parent)) {
    Edit(*parent);
    if (after.want != before.want) parent->listed_until = {};
    parent->entries += Count(after.want != kNoFile) - Count(before.want != kNoFile);
    parent->residents += Count(after.occupied()) - Count(before.occupied());
    parent->unsettled += Count(after.owed()) - Count(before.owed());
  }
}

void Txn::AddLink(Inode& inode, Tree tree, const Link& link) {
  std::vector<Link>& links = Edit(inode).links(tree);
  if (inode.many) {
    inode.many->Add(tree, links, link);
    batch_.Put(LinkKey(inode.id, tree, link), {});
    return;
  }
  links.push_back(link);
  if (links.size() <= ManyLinks::kMostInRecord) return;
  inode.many = std::make_shared<ManyLinks>(inode);
  for (const Tree either : {Tree::kNames, Tree::kBacking}) {
    for (const Link& each : inode.links(either)) batch_.Put(LinkKey(inode.id, either, each), {});
  }
}

void Txn::RemoveLink(Inode& inode, Tree tree, const Link& link) {
  std::vector<Link>& links = Edit(inode).links(tree);
  if (inode.many) {
    inode.many->Remove(tree, links, link);
    batch_.Erase(LinkKey(inode.id, tree, link));
  } else {
    std::erase(links, link);
  }
}

std::vector<Link> Txn::ContestedNames(const Inode& inode) {
  if (!inode.many) return inode.names;
  absl::btree_set<Link>& contested = inode.many->contested;
  absl::erase_if(contested,
                 [&](const Link& name) { return !inode.HasName(name) || !IsContested(GetDentry(name)); });
  return {contested.begin(), contested.end()};
}

void Txn::AddName(Inode& inode, const Link& link) {
  AddLink(inode, Tree::kNames, link);
  if (inode.many) inode.many->contested.insert(link);
  ChangeDentry(link, [&](Dentry& dentry) {
    dentry.want = inode.id;
    dentry.number = inode.number;
    dentry.type = inode.attrs.mode & S_IFMT;
    dentry.scratch = inode.scratch;
  });
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): it may be the very element that is erased.
void Txn::RemoveName(Inode& inode, Link link) {
  ChangeDentry(link, [](Dentry& dentry) {
    dentry.want = kNoFile;
    dentry.scratch = false;
  });
  RemoveLink(inode, Tree::kNames, link);
  ++names_.removed_names_;
  if (inode.is_dir()) NoteLineageChange();
}

void Txn::AddBackingLink(Inode& inode, const Link& link) {
  AddLink(inode, Tree::kBacking, link);
  ChangeDentry(link, [&](Dentry& dentry) { dentry.have = inode.id; });
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): likewise.
void Txn::RemoveBackingLink(Inode& inode, Link link) {
  ChangeDentry(link, [](Dentry& dentry) { dentry.have = kNoFile; });
  RemoveLink(inode, Tree::kBacking, link);
}

void Txn::SetRole(Inode& inode, FileEvent event, Link home) {
  const auto claim_home = [&](FileId retained, bool previous) {
    if (!inode.retained()) return;
    ChangeDentry(inode.home, [&](Dentry& dentry) {
      std::tie(dentry.retained, dentry.previous) = std::tie(retained, previous);
    });
  };
  claim_home(kNoFile, false);
  Edit(inode).Note(event);
  inode.home = std::move(home);
  claim_home(inode.id, inode.previous());
}

void Txn::EndScratch(Inode& inode) {
  Edit(inode).scratch = false;
  for (const Link& name : inode.names) ChangeDentry(name, [](Dentry& dentry) { dentry.scratch = false; });
}

void Txn::SetIntent(Inode& inode, Intent intent) {
  ClaimDentries(inode.intent, kNoFile);
  ClaimDentries(intent, inode.id);
  Edit(inode).intent = std::move(intent);
}

void Txn::ForEachWatch(FileId directory, const auto& visit) {
  const auto watchers = names_.watches_.find(directory);
  if (watchers == names_.watches_.end()) return;
  for (const std::weak_ptr<ChangeWatch>& weak : watchers->second) {
    const std::shared_ptr<ChangeWatch> watch = weak.lock();
    if (watch && Clock::Now() <= watch->expires) visit(*watch);
  }
}

void Txn::ClaimDentries(const Intent& intent, FileId mover) {
  for (const Link* link : {&intent.from, &intent.to}) {
    if (link->parent == kNoFile) continue;
    ChangeDentry(*link, [&](Dentry& dentry) { dentry.mover = mover; });
    if (link->hidden()) continue;
    ForEachWatch(link->parent, [&](ChangeWatch& watch) {
      watch.touched.insert(link->name);
      if (watch.touched.size() > watch.most_touched) watch.Retire();
    });
  }
}

void Txn::OutdateWatches(FileId directory, const std::string& name) {
  ForEachWatch(directory,
               [&](ChangeWatch& watch) { watch.outdated = watch.outdated || !watch.touched.contains(name); });
}

std::shared_ptr<ChangeWatch> Txn::StartWatch(FileId directory) {
  const auto expired = [](const std::weak_ptr<ChangeWatch>& watch) { return watch.expired(); };
  auto& watches = names_.watches_;
  if (watches.size() >= names_.sweep_watches_at_) {
    absl::erase_if(watches, [&](const auto& item) { return std::ranges::all_of(item.second, expired); });
    names_.sweep_watches_at_ = (2 * watches.size()) + 64;
  }
  auto watch = std::make_shared<ChangeWatch>();
  std::erase_if(watches[directory], expired);
  watches[directory].push_back(watch);
  return watch;
}

uint64_t Txn::OwnNumber(FileId id) { return kFirstOwnNumber + id; }

uint64_t Txn::NumberFor(uint64_t device, uint64_t ino) {
  const std::string key = Key(Table::kAlias, device, ino);
  if (const auto alias = Load<uint64_t>(key)) return *alias;
  if (device == 0 && ino != 0 && ino < kFirstOwnNumber) return ino;
  const uint64_t number = OwnNumber(NewId());
  batch_.Put(key, Encode(number));
  return number;
}

void Txn::RetireInode(const Validator& validator) {
  const uint64_t number = OwnNumber(NewId());
  batch_.Put(Key(Table::kAlias, validator.device, validator.ino), Encode(number));
}

Inode* Txn::FindLinked(const Validator& validator) {
  Inode* inode = Find(Load<uint64_t>(Key(Table::kLinked, validator.device, validator.ino)).value_or(kNoFile));
  return inode != nullptr && !inode->removed() && inode->validator.ino == validator.ino ? inode : nullptr;
}

void Txn::IndexLinked(const Inode& inode) {
  batch_.Put(Key(Table::kLinked, inode.validator.device, inode.validator.ino), Encode(inode.id));
}

namespace {

const Link* BestLink(const Inode& inode) {
  if (!inode.names.empty()) return &inode.names.front();
  if (inode.has_role()) return &inode.home;
  if (inode.former) return &*inode.former;
  return inode.backing_links.empty() ? nullptr : &inode.backing_links.front();
}

}  // namespace

std::string Txn::PathOf(const Link& link) {
  std::string path = link.name;
  // The length bounds the walk, since names and backing links mixed may form a loop.
  for (const Inode* parent = Find(link.parent); parent != nullptr && path.size() < size_t{16} * PATH_MAX;) {
    const Link* up = BestLink(*parent);
    if (up == nullptr) break;
    path.insert(0, up->name + '/');
    parent = Find(up->parent);
  }
  return path;
}

std::string Txn::PathOf(const Inode& inode) {
  if (inode.id == kRootId) return ".";
  const Link* link = BestLink(inode);
  return link != nullptr ? PathOf(*link) : "(a removed file)";
}

std::string Txn::BackingPathOf(const Inode& inode) {
  std::string backing_link;
  for (const Inode* at = &inode; at == nullptr || at->id != kRootId;
       at = Find(at->backing_links.front().parent)) {
    if (at == nullptr || at->backing_links.empty()) return {};
    if (!backing_link.empty()) backing_link.insert(0, 1, '/');
    backing_link.insert(0, at->backing_links.front().name);
  }
  return backing_link;
}

void Txn::AddNotice(const Notice& notice) {
  LogWarning("{}: {}", notice.path, notice.message);
  const uint64_t serial = NewId();
  batch_.Put(Key(Table::kNotice, serial), Encode(notice));
}

}  // namespace tierfs::metad

#include "metad/namespace/namespace.h"

#include <climits>

#include "base/log.h"
#include "metad/namespace/many_links.h"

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

bool IsContested(const Slot& slot) {
  return slot.ghost != kNoFile || (slot.have != kNoFile && slot.have != slot.want);
}

}  // namespace

Namespace::Namespace(Store& store, size_t cached_records, uint64_t next_id, uint64_t token)
    : store_(store),
      token_(token),
      hidden_prefix_(Link::HiddenPrefix(token)),
      nodes_(cached_records),
      slots_(cached_records),
      next_id_(next_id),
      reserved_ids_(next_id) {}

Result<std::unique_ptr<Namespace>> Namespace::Open(Store& store, size_t cached_records) {
  const auto stored = TRY(store.Get(VolumeKey("next")));
  const uint64_t next_id = stored ? TRY(Decode<uint64_t>(*stored)) : kRootId + 1;
  const auto super = TRY(store.Get(VolumeKey("super")));
  const uint64_t token = super ? TRY(Decode<Superblock>(*super)).token : 0;
  return std::unique_ptr<Namespace>(new Namespace(store, cached_records, next_id, token));
}

Result<> Namespace::ForEachSlot(FileId directory,
                                const std::function<void(std::string_view, const Slot&)>& visit) {
  const std::string prefix = Key(Table::kSlot, directory);
  return store_.Scan(prefix, [&](std::string_view key, std::string_view value) -> Result<> {
    visit(key.substr(prefix.size()), TRY(Decode<Slot>(value)));
    return {};
  });
}

Result<std::vector<FileId>> Namespace::PendingNodes() {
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

void Namespace::LoadNext(const Link& link) {
  const std::string prefix = Key(Table::kSlot, link.parent);
  const std::string next = store_.GuessKeyAfter(SlotKey(link));
  if (!next.starts_with(prefix)) return;
  Txn txn(*this);
  txn.Find(txn.GetSlot({link.parent, next.substr(prefix.size())}).want);
}

Txn::~Txn() {
  if (!edited_.empty() || !batch_.rows.empty()) Stage();
  names_.nodes_.Trim(
      [](const Namespace::CachedNode& cached) { return cached.node.opens > 0 || cached.node.lingers; });
  names_.slots_.Trim([](const Slot&) { return false; });
}

Store::Ticket Txn::Stage() {
  for (const FileId id : edited_) {
    Namespace::CachedNode* cached = names_.nodes_.Find(id);
    if (cached == nullptr) continue;
    cached->edited = false;
    batch_.Put(Key(Table::kNode, id), Encode(cached->node));
    const bool pending = cached->node.pending();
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

Result<> Txn::LoadLinks(Node& node) {
  for (const Tree tree : {Tree::kNames, Tree::kPlaces}) {
    std::vector<Link>& links = node.links(tree);
    const size_t name_at = LinkKey(node.id, tree, {}).size();
    const auto add = [&](std::string_view key, std::string_view /*value*/) -> Result<> {
      Link link{KeyNumber(key, 2), std::string(key.substr(std::min(name_at, key.size())))};
      if (links.empty() || link != links.front()) links.push_back(std::move(link));
      return {};
    };
    if (node.many) TRY(names_.store_.Scan(Key(Table::kLink, node.id, static_cast<uint64_t>(tree)), add));
  }
  for (Link& place : node.places) place.is_hidden = names_.IsHidden(place.name);
  for (Link* link : {&node.intent.from, &node.intent.to}) link->is_hidden = names_.IsHidden(link->name);
  if (node.many) *node.many = ManyLinks(node);
  return {};
}

Node* Txn::Find(FileId id) {
  if (id == kNoFile) return nullptr;
  if (Namespace::CachedNode* cached = names_.nodes_.Find(id)) return &cached->node;
  std::optional<Node> node = Load<Node>(Key(Table::kNode, id));
  if (!node) return nullptr;
  node->id = id;
  if (const Result<> loaded = LoadLinks(*node); !loaded) {
    names_.store_.Fail(loaded.error());
    return nullptr;
  }
  const bool pending = node->pending();
  return &names_.nodes_.Insert(id, {.node = *std::move(node), .listed_pending = pending}).node;
}

Result<Node*> Txn::Get(FileId id) {
  if (Node* node = Find(id)) return node;
  return Error{ESTALE};
}

Node& Txn::Edit(Node& node) {
  if (!std::exchange(names_.nodes_.Find(node.id)->edited, true)) edited_.push_back(node.id);
  return node;
}

uint64_t Txn::NewId() {
  if (names_.next_id_ == names_.reserved_ids_) {
    names_.reserved_ids_ += kIdsReservedAtOnce;
    batch_.Put(VolumeKey("next"), Encode(names_.reserved_ids_));
  }
  return names_.next_id_++;
}

Node& Txn::Add(FileId id) {
  if (id == kNoFile) id = NewId();
  return Edit(names_.nodes_.Insert(id, {.node = {.id = id, .number = OwnNumber(id)}}).node);
}

void Txn::Erase(Node& node) {
  const FileId id = node.id;
  batch_.Erase(Key(Table::kNode, id));
  if (names_.nodes_.Find(id)->listed_pending) batch_.Erase(Key(Table::kPending, id));
  names_.nodes_.Erase(id);
}

Slot Txn::GetSlot(const Link& link) {
  if (const Slot* cached = names_.slots_.Find(link)) return *cached;
  return names_.slots_.Insert(link, Load<Slot>(SlotKey(link)).value_or(Slot{}));
}

Link Txn::NewHiddenLink(FileId parent) {
  Link link{parent, Link::HiddenName(names_.token_, NewId()), true};
  names_.slots_.Insert(link, {});  // The store need not be asked for it.
  return link;
}

void Txn::ChangeSlot(const Link& link, const auto& change) {
  const Slot before = GetSlot(link);
  Slot& after = *names_.slots_.Find(link);
  change(after);
  if (after.vacant()) {
    batch_.Erase(SlotKey(link));
  } else {
    batch_.Put(SlotKey(link), Encode(after));
  }
  if (Node* parent = Find(link.parent)) {
    Edit(*parent);
    if (after.want != before.want) parent->listed_until = {};
    parent->entries += Count(after.want != kNoFile) - Count(before.want != kNoFile);
    parent->residents += Count(after.occupied()) - Count(before.occupied());
    parent->unsettled += Count(after.owed()) - Count(before.owed());
  }
}

void Txn::AddLink(Node& node, Tree tree, const Link& link) {
  std::vector<Link>& links = Edit(node).links(tree);
  if (node.many) {
    node.many->Add(tree, links, link);
    batch_.Put(LinkKey(node.id, tree, link), {});
    return;
  }
  links.push_back(link);
  if (links.size() <= ManyLinks::kMostInRecord) return;
  node.many = std::make_shared<ManyLinks>(node);
  for (const Tree either : {Tree::kNames, Tree::kPlaces}) {
    for (const Link& each : node.links(either)) batch_.Put(LinkKey(node.id, either, each), {});
  }
}

void Txn::RemoveLink(Node& node, Tree tree, const Link& link) {
  std::vector<Link>& links = Edit(node).links(tree);
  if (node.many) {
    node.many->Remove(tree, links, link);
    batch_.Erase(LinkKey(node.id, tree, link));
  } else {
    std::erase(links, link);
  }
}

std::vector<Link> Txn::ContestedNames(const Node& node) {
  if (!node.many) return node.names;
  absl::btree_set<Link>& contested = node.many->contested;
  absl::erase_if(contested,
                 [&](const Link& name) { return !node.HasName(name) || !IsContested(GetSlot(name)); });
  return {contested.begin(), contested.end()};
}

void Txn::AddName(Node& node, const Link& link) {
  AddLink(node, Tree::kNames, link);
  if (node.many) node.many->contested.insert(link);
  ChangeSlot(link, [&](Slot& slot) {
    slot.want = node.id;
    slot.number = node.number;
    slot.type = node.attrs.mode & S_IFMT;
    slot.scratch = node.scratch;
  });
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): it may be the very element that is erased.
void Txn::RemoveName(Node& node, Link link) {
  ChangeSlot(link, [](Slot& slot) {
    slot.want = kNoFile;
    slot.scratch = false;
  });
  RemoveLink(node, Tree::kNames, link);
  ++names_.removed_names_;
  if (node.is_dir()) NoteLineageChange();
}

void Txn::AddPlace(Node& node, const Link& link) {
  AddLink(node, Tree::kPlaces, link);
  ChangeSlot(link, [&](Slot& slot) { slot.have = node.id; });
}

// NOLINTNEXTLINE(performance-unnecessary-value-param): likewise.
void Txn::RemovePlace(Node& node, Link link) {
  ChangeSlot(link, [](Slot& slot) { slot.have = kNoFile; });
  RemoveLink(node, Tree::kPlaces, link);
}

void Txn::SetGhost(Node& node, std::optional<Link> link) {
  const auto set = [this](const Link& at, FileId ghost, bool previous) {
    ChangeSlot(at, [&](Slot& slot) { std::tie(slot.ghost, slot.previous) = std::tie(ghost, previous); });
  };
  node.previous = node.previous && link;
  if (node.ghost) set(*node.ghost, kNoFile, false);
  if (link) set(*link, node.id, node.previous);
  Edit(node).ghost = std::move(link);
}

void Txn::EndScratch(Node& node) {
  Edit(node).scratch = false;
  for (const Link& name : node.names) ChangeSlot(name, [](Slot& slot) { slot.scratch = false; });
}

void Txn::SetIntent(Node& node, Intent intent) {
  ClaimSlots(node.intent, kNoFile);
  ClaimSlots(intent, node.id);
  Edit(node).intent = std::move(intent);
}

void Txn::ForEachProbe(FileId directory, const auto& visit) {
  const auto watchers = names_.probes_.find(directory);
  if (watchers == names_.probes_.end()) return;
  for (const std::weak_ptr<Probe>& weak : watchers->second) {
    const std::shared_ptr<Probe> probe = weak.lock();
    if (probe && Clock::now() <= probe->expires) visit(*probe);
  }
}

void Txn::ClaimSlots(const Intent& intent, FileId mover) {
  for (const Link* link : {&intent.from, &intent.to}) {
    if (link->parent == kNoFile) continue;
    ChangeSlot(*link, [&](Slot& slot) { slot.mover = mover; });
    if (link->hidden()) continue;
    ForEachProbe(link->parent, [&](Probe& probe) {
      probe.touched.insert(link->name);
      if (probe.touched.size() > probe.most_touched) probe.Retire();
    });
  }
}

void Txn::OutdateProbes(FileId directory, const std::string& name) {
  ForEachProbe(directory,
               [&](Probe& probe) { probe.outdated = probe.outdated || !probe.touched.contains(name); });
}

std::shared_ptr<Probe> Txn::StartProbe(FileId directory) {
  const auto expired = [](const std::weak_ptr<Probe>& probe) { return probe.expired(); };
  auto& probes = names_.probes_;
  if (probes.size() >= names_.sweep_probes_at_) {
    absl::erase_if(probes, [&](const auto& item) { return std::ranges::all_of(item.second, expired); });
    names_.sweep_probes_at_ = (2 * probes.size()) + 64;
  }
  auto probe = std::make_shared<Probe>();
  std::erase_if(probes[directory], expired);
  probes[directory].push_back(probe);
  return probe;
}

uint64_t Txn::OwnNumber(FileId id) { return kFirstOwnNumber + id; }

uint64_t Txn::NumberFor(uint64_t device, uint64_t inode) {
  const std::string key = Key(Table::kAlias, device, inode);
  if (const auto alias = Load<uint64_t>(key)) return *alias;
  if (device == 0 && inode != 0 && inode < kFirstOwnNumber) return inode;
  const uint64_t number = OwnNumber(NewId());
  batch_.Put(key, Encode(number));
  return number;
}

void Txn::RetireInode(const Stamp& stamp) {
  const uint64_t number = OwnNumber(NewId());
  batch_.Put(Key(Table::kAlias, stamp.device, stamp.inode), Encode(number));
}

Node* Txn::FindLinked(const Stamp& stamp) {
  Node* node = Find(Load<uint64_t>(Key(Table::kInode, stamp.device, stamp.inode)).value_or(kNoFile));
  return node != nullptr && !node->removed() && node->stamp.inode == stamp.inode ? node : nullptr;
}

void Txn::IndexLinked(const Node& node) {
  batch_.Put(Key(Table::kInode, node.stamp.device, node.stamp.inode), Encode(node.id));
}

namespace {

const Link* BestLink(const Node& node) {
  if (!node.names.empty()) return &node.names.front();
  if (node.ghost) return &*node.ghost;
  if (node.former) return &*node.former;
  return node.places.empty() ? nullptr : &node.places.front();
}

}  // namespace

std::string Txn::PathOf(const Link& link) {
  std::string path = link.name;
  // The length bounds the walk, since names and places mixed may form a loop.
  for (const Node* parent = Find(link.parent); parent != nullptr && path.size() < size_t{16} * PATH_MAX;) {
    const Link* up = BestLink(*parent);
    if (up == nullptr) break;
    path.insert(0, up->name + '/');
    parent = Find(up->parent);
  }
  return path;
}

std::string Txn::PathOf(const Node& node) {
  if (node.id == kRootId) return ".";
  const Link* link = BestLink(node);
  return link != nullptr ? PathOf(*link) : "(a removed file)";
}

std::string Txn::PlaceOf(const Node& node) {
  std::string place;
  for (const Node* at = &node; at == nullptr || at->id != kRootId; at = Find(at->places.front().parent)) {
    if (at == nullptr || at->places.empty()) return {};
    if (!place.empty()) place.insert(0, 1, '/');
    place.insert(0, at->places.front().name);
  }
  return place;
}

void Txn::AddNotice(const Notice& notice) {
  LogWarning("{}: {}", notice.path, notice.message);
  const uint64_t serial = NewId();
  batch_.Put(Key(Table::kNotice, serial), Encode(notice));
}

}  // namespace tierfs::metad

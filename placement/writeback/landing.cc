#include "placement/writeback/landing.h"

#include <ranges>

#include "base/log.h"

namespace tierfs::placement {
namespace {

// How often one job mends the cause of an error and tries again at once.
constexpr int kMostRepairs = 4;

bool MeansMoved(int code) { return code == ENOENT || code == ESTALE || code == ENOTDIR || code == ELOOP; }

bool HasPredecessor(Engine& engine, FileId id) {
  Txn txn(engine.names);
  const Node* node = txn.Find(id);
  return node != nullptr && node->predecessor != kNoFile;
}

}  // namespace

Outcome Landing::Run() {
  Outcome outcome = AttemptAndRepair();
  Txn txn(engine_.names);
  const Node* node = txn.Find(job_.file);
  if (node != nullptr && node->is_file()) engine_.bundles.NoteEnd(txn, *node, outcome);
  // It has its name now, or waits for something that its entries must not wait for.
  const bool tries_again = outcome.kind == Outcome::Kind::kAgain || outcome.kind == Outcome::Kind::kRefused;
  if (node == nullptr || (node->is_dir() && !tries_again && !awaits_members_))
    engine_.bundles.Close(txn, job_.file);
  return outcome;
}

Outcome Landing::AttemptAndRepair() {
  for (int repairs = 0;; ++repairs) {
    Result<Outcome> outcome = Attempt();
    if (outcome) return *std::move(outcome);
    // While an intent is open, changes from outside go unnoticed.
    if (!engine_.backlog.stopping()) LogIfFailed(Resolve());
    if (outcome.code() == EAGAIN && outcome.error().context.empty()) return {.kind = Outcome::Kind::kAgain};
    Result<bool> repaired = false;
    if (repairs < kMostRepairs && outcome.code() == EACCES) {
      repaired = UnlockDirectories();
      // Another job may have opened them up since.
      if (repaired && repairs < kMostRepairs / 2) repaired = true;
    }
    if (repairs < kMostRepairs && MeansMoved(outcome.code()))
      repaired = engine_.reconciler.RefreshAround(job_.file);
    if (!repaired || !*repaired) return {.kind = Outcome::Kind::kRefused, .error = outcome.error()};
  }
}

Result<Outcome> Landing::Attempt() {
  TRY(Resolve());
  // A ghost that is given the file's places may be dropped at any time, and the xattrs with it.
  if (HasPredecessor(engine_, job_.file)) TRY(engine_.tree.LearnXattrs(job_.file));
  const std::optional<Brief> brief = TRY(Prepare());
  if (!brief) return *Blocked();
  if (brief->swaps) return Swap();
  if (job_.step_aside) {
    TRY(Repeat([](Txn& txn, Node& node) -> Result<Stop> {
      PlanStepAside(txn, node);
      return Stop();
    }));
  }
  if (const Stop stop = brief->lands_contents ? TRY(LandContents(*brief)) : Stop()) return *stop;
  if (brief->gets_first_name && !brief->still_open) engine_.before_naming(job_.file);
  if (const Stop stop = TRY(AwaitBundle())) return *stop;
  if (const Stop stop = brief->lands_contents ? TRY(LandAttributes()) : Stop()) return *stop;
  if (brief->still_open) {
    // What it replaces is still there, so nothing need wait for a close that may never come.
    if (brief->still_open->retry_at == Instant::max()) engine_.backlog.Pay(job_.file);
    return *brief->still_open;
  }
  for (const Link& name : brief->names) {
    if (const Stop stop = TRY(Repeat([&](Txn& txn, Node& node) { return PlanArrival(txn, node, name); })))
      return *stop;
  }
  if (const Stop stop = TRY(Repeat([&](Txn& txn, Node& node) { return PlanEnd(txn, node, *brief); })))
    return *stop;
  return Conclude();
}

Result<Landing::Stop> Landing::LandContents(const Brief& brief) {
  return brief.is_file ? LandFile()
                       : Repeat([this](Txn& txn, Node& node) { return PlanCreation(txn, node); });
}

// A directory waits for the files that are being made in it under their own names, and they for its name.
Result<Landing::Stop> Landing::AwaitBundle() {
  Txn txn(engine_.names);
  const Node* node = txn.Find(job_.file);
  if (node == nullptr || node->places.empty()) return Stop();
  const Link& place = node->places.front();
  const Node* other = nullptr;
  if (node->is_dir() && place.hidden()) {
    other = TRY(engine_.bundles.Straggler(txn, *node));
    awaits_members_ = other != nullptr;
  } else if (engine_.bundles.IsOpen(txn, place.parent)) {
    other = txn.Find(place.parent);
  }
  if (other == nullptr) return Stop();
  engine_.backlog.WaitOn(node->id, *other, false);
  return Blocked();
}

Result<Landing::Stop> Landing::PlanEnd(Txn& txn, Node& node, const Brief& brief) {
  // A name that came after the job began has yet to land, and the debt with it.
  const size_t arrived = node.places.size() - node.unnamed_places();
  if (arrived < node.names.size() || (node.ghost && !node.HasPlace(*node.ghost))) return Error{EAGAIN};
  if (node.ghost && std::ranges::count(brief.names, *node.ghost) == 0) return Error{EAGAIN};
  engine_.backlog.Pay(node.id);
  const bool stays = node.previous && txn.GetSlot(*node.ghost).want == kNoFile;
  if (node.ghost && !stays) EndGhost(txn, node);
  const Stop stop = PlanDeparture(txn, node);
  return stays && !stop && !node.intent ? Stop(Outcome{}) : stop;
}

bool Landing::HasLostItsPurpose(const Node& ghost) const {
  if (ghost.previous) return !ghost.placed();
  return (ghost.is_dir() && !ghost.placed() && ghost.residents == 0) || engine_.backlog.Spared(ghost.id);
}

Result<std::optional<Landing::Brief>> Landing::Prepare() {
  Txn txn(engine_.names);
  Node* node = txn.Find(job_.file);
  if (node == nullptr) return std::optional(Brief{});
  if (node->stays()) return std::optional(Brief{.swaps = true});
  if (const Node* heir = txn.Find(node->successor); heir != nullptr && heir->predecessor == node->id) {
    engine_.backlog.WaitOn(node->id, *heir, false);
    return std::optional<Brief>();
  }
  if (node->rewritten) {
    engine_.lifecycle.Split(txn, *node);
    engine_.backlog.Heartbeat(node->id, true);
  }
  if (node->ghost && HasLostItsPurpose(*node)) EndGhost(txn, *node);
  Brief brief{.names = node->names, .is_file = node->is_file()};
  if (node->ghost) brief.names.push_back(*node->ghost);
  // A removed file is written only to make room, and never where a held removal keeps it in sight.
  const bool spills = node->opens > 0 && !node->published() && engine_.backlog.pressure() == Pressure::kFull;
  const bool reachable = !brief.names.empty() || (!node->removed() && node->placed());
  brief.lands_contents = reachable || (node->is_file() && spills);
  brief.gets_first_name = !node->published() && !node->names.empty();
  if (!node->names.empty()) brief.still_open = StillOpen(txn, *node);
  return std::optional(std::move(brief));
}

Landing::Stop Landing::StillOpen(Txn& txn, Node& node) {
  if (node.published() || node.writers == 0 || node.progress == Progress::kSynced) return std::nullopt;
  const Instant now = Clock::now();
  const Instant overdue_at = node.writing.since + engine_.settings.publish_open_after;
  const bool overdue = now >= overdue_at;
  if (node.replacing ? overdue && node.progress == Progress::kClosed : overdue || job_.demanded)
    return std::nullopt;
  Instant retry_at = overdue ? Instant::max() : overdue_at;
  if (overdue && node.names.size() == 1 && node.writing.IsLog(now)) {
    if (engine_.lifecycle.BeginLog(txn, node)) return std::nullopt;
    retry_at = now + engine_.settings.first_retry_after;
  }
  return Outcome{
      .kind = Outcome::Kind::kOpen,
      .retry_at = retry_at,
      .error = Explained(EBUSY, "it is being rewritten, and replaces the old file when it is closed")};
}

Result<Outcome> Landing::Swap() {
  const auto holds_data = [this](Txn& txn) {
    const Node* node = txn.Find(job_.file);
    return node != nullptr && node->stays() && (node->changes & metad::kData) != 0;
  };
  if (Txn txn(engine_.names); !holds_data(txn)) return Outcome{};
  if (const Stop stop = TRY(LandFile())) return *stop;
  if (Txn txn(engine_.names); holds_data(txn)) engine_.backlog.Changed(*txn.Find(job_.file));
  return Outcome{};
}

// Whoever wants its name has waited for this.
void Landing::EndGhost(Txn& txn, Node& node) {
  const Node* parent = node.ghost ? txn.Find(node.ghost->parent) : nullptr;
  txn.SetGhost(node, std::nullopt);
  engine_.backlog.Heartbeat(node.id, true);
  if (parent != nullptr && parent->removed() && parent->residents == 0) engine_.backlog.Poke(*parent);
}

Outcome Landing::Conclude() {
  {
    Txn txn(engine_.names);
    const Node* node = txn.Find(job_.file);
    if (node == nullptr || !node->names.empty() || node->id == kRootId) return {};
    if (node->opens > 0)
      return {.kind = Outcome::Kind::kDormant, .holds_data = (node->changes & metad::kData) != 0};
  }
  engine_.lifecycle.Reap(job_.file);
  return {};
}

// A directory may have landed with a mode that shuts its owner out. It is opened up, and gets its mode back
// when its entries have landed.
Result<bool> Landing::UnlockDirectories() {
  std::vector<FileId> directories;
  {
    Txn txn(engine_.names);
    const Node* node = TRY(txn.Get(job_.file));
    if (node->is_dir() && node->placed()) directories.push_back(node->id);
    std::vector<Link> wanted = node->names;
    if (node->ghost) wanted.push_back(*node->ghost);
    for (const std::vector<Link>* links : {&std::as_const(wanted), &node->places}) {
      for (const Link& link : *links) {
        for (const Node* dir = txn.Find(link.parent); dir != nullptr && dir->placed();) {
          directories.push_back(dir->id);
          dir = dir->id == kRootId ? nullptr : txn.Find(dir->places.front().parent);
        }
      }
    }
  }
  bool unlocked = false;
  for (const FileId id : std::views::reverse(directories)) {
    TRY(engine_.tree.WithPlace(id, [&](const tiers::BackingDir& parent, const std::string& name) -> Result<> {
      const struct stat attr = TRY(parent.Stat(name));
      if (attr.st_uid != engine_.tree.uid() || (attr.st_mode & S_IRWXU) == S_IRWXU) return {};
      {
        Txn txn(engine_.names);
        Node* dir = TRY(txn.Get(id));
        // If someone else closed it, then it stays closed, unless a mode of ours
        // is on its way.
        if (dir->stamp.ctime != Timestamp::From(attr.st_ctim) && dir->attrs.mode != attr.st_mode &&
            (dir->changes & metad::kMode) == 0)
          return {};
        txn.Edit(*dir).changes |= metad::kMode;
        engine_.backlog.Changed(*dir, job_.since);
      }
      TRY(engine_.store.Sync());
      unlocked = true;
      return parent.SetAttrs(name, {.mode = (attr.st_mode & ALLPERMS) | S_IRWXU});
    }));
  }
  return unlocked;
}

}  // namespace tierfs::placement

#include "placement/writeback/landing.h"

#include <ranges>

#include "base/log.h"

namespace tierfs::placement {
namespace {

// How often one job mends the cause of an error and tries again at once.
constexpr int kMostRepairs = 4;

bool MeansMoved(int code) { return code == ENOENT || code == ESTALE || code == ENOTDIR || code == ELOOP; }

bool HasPredecessor(metad::Namespace& names, FileId id) {
  Txn txn(names);
  const Inode* inode = txn.Find(id);
  return inode != nullptr && inode->predecessor != kNoFile;
}

}  // namespace

Outcome Landing::Run() {
  Outcome outcome = AttemptAndRepair();
  Txn txn(names_);
  const Inode* inode = txn.Find(job_.file);
  if (inode != nullptr && inode->is_file()) bundles_.NoteEnd(txn, *inode, outcome);
  // It has its name now, or waits for something that its entries must not wait for.
  const bool tries_again = outcome.kind == Outcome::Kind::kAgain || outcome.kind == Outcome::Kind::kRefused;
  if (inode == nullptr || (inode->is_dir() && !tries_again && !awaits_members_))
    bundles_.Close(txn, job_.file);
  return outcome;
}

Outcome Landing::AttemptAndRepair() {
  for (int repairs = 0;; ++repairs) {
    Result<Outcome> outcome = Attempt();
    if (outcome) return *std::move(outcome);
    // While an intent is open, changes from outside go unnoticed.
    if (!backlog_.stopping()) LogIfFailed(steps_.Resolve());
    if (outcome.code() == EAGAIN && outcome.error().context.empty()) return {.kind = Outcome::Kind::kAgain};
    Result<bool> repaired = false;
    if (repairs < kMostRepairs && outcome.code() == EACCES) {
      repaired = UnlockDirectories();
      // Another job may have opened them up since.
      if (repaired && repairs < kMostRepairs / 2) repaired = true;
    }
    if (repairs < kMostRepairs && MeansMoved(outcome.code())) repaired = reconciler_.RefreshAround(job_.file);
    if (!repaired || !*repaired) return {.kind = Outcome::Kind::kRefused, .error = outcome.error()};
  }
}

Result<Outcome> Landing::Attempt() {
  TRY(steps_.Resolve());
  // A retained version that is given the file's backing links may be dropped at any time, and the xattrs with
  // it.
  if (HasPredecessor(names_, job_.file)) TRY(tree_.LearnXattrs(job_.file));
  const std::optional<Brief> brief = TRY(Prepare());
  if (!brief) return *Blocked();
  if (brief->swaps) return Swap();
  if (job_.step_aside) {
    TRY(Repeat([](Txn& txn, Inode& inode) -> Result<Stop> {
      NamePlans::PlanStepAside(txn, inode);
      return Stop();
    }));
  }
  if (const Stop stop = brief->lands_contents ? TRY(LandContents(*brief)) : Stop()) return *stop;
  if (brief->gets_first_name && !brief->still_open) tree_.before_naming(job_.file);
  if (const Stop stop = TRY(AwaitBundle())) return *stop;
  if (const Stop stop = brief->lands_contents ? TRY(attributes_.Land()) : Stop()) return *stop;
  if (brief->stands_by) {
    Txn txn(names_);
    return plans_.PlanPromotion(txn, *TRY(txn.Get(job_.file)));
  }
  if (brief->still_open) {
    // What it replaces is still there, so nothing need wait for a close that may never come.
    if (brief->overdue) backlog_.Satisfy(job_.file);
    return *brief->still_open;
  }
  for (const Link& name : brief->names) {
    if (const Stop stop =
            TRY(Repeat([&](Txn& txn, Inode& inode) { return plans_.PlanArrival(txn, inode, name); })))
      return *stop;
  }
  if (const Stop stop = TRY(Repeat([&](Txn& txn, Inode& inode) { return PlanEnd(txn, inode, *brief); })))
    return stop->kind == Outcome::Kind::kBlocked ? FreeItsRoom(*stop) : *stop;
  return Conclude();
}

Result<Stop> Landing::LandContents(const Brief& brief) {
  return brief.is_file ? data_.Land()
                       : Repeat([this](Txn& txn, Inode& inode) { return plans_.PlanCreation(txn, inode); });
}

Result<Stop> Landing::Repeat(const std::function<Result<Stop>(Txn&, Inode&)>& plan) {
  for (;;) {
    Intent intent;
    {
      Txn txn(names_);
      Inode* inode = txn.Find(job_.file);
      if (inode == nullptr) return Stop();
      if (inode->rewritten() || backlog_.stopping()) return Error{EAGAIN};
      const Stop stop = TRY(plan(txn, *inode));
      if (stop || !inode->intent) return stop;
      intent = inode->intent;
    }
    TRY(names_.store().Sync());
    if (TRY(steps_.Execute(intent)) == Steps::Taken::kNeedsCrossing)
      return Stop(TRY(crossing_.Prepare(intent)));
  }
}

// A directory waits for the files that are being made in it under their own names, and they for its name.
Result<Stop> Landing::AwaitBundle() {
  Txn txn(names_);
  const Inode* inode = txn.Find(job_.file);
  if (inode == nullptr || inode->backing_links.empty()) return Stop();
  const Link& backing_link = inode->backing_links.front();
  const Inode* other = nullptr;
  if (inode->is_dir() && backing_link.hidden()) {
    other = TRY(bundles_.Straggler(txn, *inode));
    awaits_members_ = other != nullptr;
  } else if (bundles_.IsOpen(txn, backing_link.parent)) {
    other = txn.Find(backing_link.parent);
  }
  if (other == nullptr) return Stop();
  backlog_.WaitOn(inode->id, *other, false);
  return Blocked();
}

Result<Stop> Landing::PlanEnd(Txn& txn, Inode& inode, const Brief& brief) {
  // A name that came after the job began has yet to land, and the dependency with it.
  const size_t arrived = inode.backing_links.size() - inode.unnamed_backing_links();
  if (arrived < inode.names.size() || (inode.retained() && !inode.HasBackingLink(inode.home)))
    return Error{EAGAIN};
  if (inode.retained() && std::ranges::count(brief.names, inode.home) == 0) return Error{EAGAIN};
  backlog_.Satisfy(inode.id);
  const bool stays = inode.previous() && txn.GetDentry(inode.home).want == kNoFile;
  if (inode.retained() && !stays) plans_.EndRole(txn, inode);
  const Stop stop = plans_.PlanDeparture(txn, inode);
  return stays && !stop && !inode.intent ? Stop(Outcome{}) : stop;
}

bool Landing::HasLostItsPurpose(const Inode& retained) const {
  if (retained.previous()) return !retained.in_backing();
  return (retained.is_dir() && !retained.in_backing() && retained.residents == 0) ||
         backlog_.Spared(retained.id);
}

Result<std::optional<Landing::Brief>> Landing::Prepare() {
  Txn txn(names_);
  Inode* inode = txn.Find(job_.file);
  if (inode == nullptr) return std::optional(Brief{});
  if (inode->stays()) return std::optional(Brief{.swaps = true});
  if (const Inode* heir = txn.Find(inode->successor); heir != nullptr && heir->predecessor == inode->id) {
    backlog_.WaitOn(inode->id, *heir, false);
    return std::optional<Brief>();
  }
  if (inode->rewritten()) {
    versions_.Split(txn, *inode);
    backlog_.Heartbeat(inode->id, true);
  }
  if (inode->retained() && HasLostItsPurpose(*inode)) plans_.EndRole(txn, *inode);
  Brief brief{.names = inode->names, .is_file = inode->is_file()};
  if (inode->retained()) brief.names.push_back(inode->home);
  // A removed file is written only to make room, and never where a held removal keeps it in sight.
  const bool spills = inode->opens > 0 && (inode->changes & metad::kData) != 0 && !inode->published() &&
                      backlog_.pressure() == Pressure::kFull;
  const bool reachable = !brief.names.empty() || (!inode->removed() && inode->in_backing());
  brief.stands_by = inode->stands_by();
  brief.lands_contents = reachable || brief.stands_by || (inode->is_file() && spills);
  brief.gets_first_name = !inode->published() && !inode->names.empty();
  brief.overdue = Clock::Now() >= inode->writing.since + settings_.publish_open_after;
  if (!inode->names.empty()) brief.still_open = StillOpen(txn, *inode, brief.overdue);
  return std::optional(std::move(brief));
}

Stop Landing::StillOpen(Txn& txn, Inode& inode, bool overdue) {
  if (inode.published() || inode.writers == 0 || inode.progress() == Progress::kSynced) return std::nullopt;
  const Instant now = Clock::Now();
  // A file that was renamed onto another while open waits as a rewrite does, unless a flush wants it now.
  const bool replaces = inode.replacing() || (!job_.demanded && inode.progress() == Progress::kWriting &&
                                              !versions_.ReplacedBy(txn, inode).empty());
  if (replaces ? overdue && inode.progress() == Progress::kClosed : overdue || job_.demanded)
    return std::nullopt;
  Instant retry_at = overdue ? Instant::max() : inode.writing.since + settings_.publish_open_after;
  if (overdue && inode.names.size() == 1 && inode.writing.IsLog(now)) {
    if (versions_.BeginLog(txn, inode)) return std::nullopt;
    retry_at = now + settings_.first_retry_after;
  }
  return Outcome{
      .kind = Outcome::Kind::kOpen,
      .retry_at = retry_at,
      .error = Explained(EBUSY, "it is being rewritten, and replaces the old file when it is closed")};
}

Result<Outcome> Landing::Swap() {
  const auto holds_data = [this](Txn& txn) {
    const Inode* inode = txn.Find(job_.file);
    return inode != nullptr && inode->stays() && (inode->changes & metad::kData) != 0;
  };
  if (Txn txn(names_); !holds_data(txn)) return Outcome{};
  if (const Stop stop = TRY(data_.Land())) return *stop;
  if (Txn txn(names_); holds_data(txn)) backlog_.Changed(*txn.Find(job_.file));
  return Outcome{};
}

// A removed file that is open may hold the room that its removal is waiting for. It then goes on in a hidden
// copy, where it can be written.
Result<Outcome> Landing::FreeItsRoom(Outcome blocked) {
  Link backing_link;
  {
    Txn txn(names_);
    const Inode* inode = txn.Find(job_.file);
    if (inode == nullptr || !inode->removed() || inode->has_role() || inode->opens == 0 ||
        !inode->published() || (inode->changes & metad::kData) == 0 || inode->rewritten())
      return blocked;
    backing_link = inode->backing_links.front();
    if (Stop stop = plans_.AwaitEntry(txn, *inode, backing_link)) return *stop;
  }
  blocked.holds_data = true;
  if (backlog_.pressure() != Pressure::kFull) return blocked;
  return crossing_.Prepare({.from = backing_link, .to = backing_link});
}

Outcome Landing::Conclude() {
  {
    Txn txn(names_);
    const Inode* inode = txn.Find(job_.file);
    if (inode == nullptr || !inode->names.empty() || inode->id == kRootId) return {};
    if (inode->opens > 0)
      return {.kind = Outcome::Kind::kDormant, .holds_data = (inode->changes & metad::kData) != 0};
  }
  lifecycle_.Reap(job_.file);
  return {};
}

// A directory may have landed with a mode that shuts its owner out. It is opened up, and gets its mode back
// when its entries have landed.
Result<bool> Landing::UnlockDirectories() {
  std::vector<FileId> directories;
  {
    Txn txn(names_);
    const Inode* inode = TRY(txn.Get(job_.file));
    if (inode->is_dir() && inode->in_backing()) directories.push_back(inode->id);
    std::vector<Link> wanted = inode->names;
    if (inode->has_role()) wanted.push_back(inode->home);
    for (const std::vector<Link>* links : {&std::as_const(wanted), &inode->backing_links}) {
      for (const Link& link : *links) {
        for (const Inode* dir = txn.Find(link.parent); dir != nullptr && dir->in_backing();) {
          directories.push_back(dir->id);
          dir = dir->id == kRootId ? nullptr : txn.Find(dir->backing_links.front().parent);
        }
      }
    }
  }
  bool unlocked = false;
  for (const FileId id : std::views::reverse(directories)) {
    TRY(tree_.WithBackingLink(id, [&](const tiers::BackingDir& parent, const std::string& name) -> Result<> {
      const struct stat attr = TRY(parent.Stat(name));
      if (attr.st_uid != tree_.uid() || (attr.st_mode & S_IRWXU) == S_IRWXU) return {};
      {
        Txn txn(names_);
        Inode* dir = TRY(txn.Get(id));
        // If someone else closed it, then it stays closed, unless a mode of ours
        // is on its way.
        if (dir->validator.ctime != Timestamp::From(attr.st_ctim) && dir->attrs.mode != attr.st_mode &&
            (dir->changes & metad::kMode) == 0)
          return {};
        txn.Edit(*dir).changes |= metad::kMode;
        backlog_.Changed(*dir, job_.since);
      }
      TRY(names_.store().Sync());
      unlocked = true;
      return parent.SetAttrs(name, {.mode = (attr.st_mode & ALLPERMS) | S_IRWXU});
    }));
  }
  return unlocked;
}

}  // namespace tierfs::placement

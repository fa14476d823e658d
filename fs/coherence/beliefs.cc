#include "fs/coherence/beliefs.h"

namespace tierfs::fs {

using metad::Inode;
using metad::Link;
using metad::Txn;

Beliefs::Beliefs(const placement::Settings& settings, const placement::Rules& rules, const Watcher& watcher)
    : settings_(settings),
      rules_(rules),
      watcher_(watcher),
      any_trusted_(IsTrusted(settings.revalidate_after)) {
  for (const placement::Rule& rule : settings.rules) {
    by_rule_ = by_rule_ || rule.revalidate;
    any_trusted_ = any_trusted_ || IsTrusted(rule.revalidate.value_or(Duration()));
  }
}

Duration Beliefs::Lifetime(Txn& txn, const Link& name, bool is_dir) const {
  return by_rule_ ? rules_.For(txn.PathOf(name), is_dir).revalidate : settings_.revalidate_after;
}

Duration Beliefs::Lifetime(Txn& txn, const Inode& inode) const {
  return inode.names.empty() ? settings_.revalidate_after
                             : Lifetime(txn, inode.names.front(), inode.is_dir());
}

Instant Beliefs::After(Instant look, Duration lifetime) {
  if (look > Instant()) return look + lifetime;
  return look != metad::kInDoubt && lifetime == placement::kNeverRevalidate ? Clock::Now() + lifetime
                                                                            : Instant();
}

Instant Beliefs::OfNode(Txn& txn, const Inode& inode, Duration lifetime) const {
  const Instant now = Clock::Now();
  const Instant until = After(inode.checked_at, lifetime);
  return until <= now && IsUndisturbed(txn, inode) ? now + lifetime : until;
}

Instant Beliefs::OfEntries(Txn& txn, const Inode& directory, Instant look, Duration lifetime) const {
  const Instant now = Clock::Now();
  const bool undisturbed = watcher_.WasQuiet(directory, look) && OfNode(txn, directory, lifetime) > now;
  return undisturbed ? now + lifetime : After(look, lifetime);
}

// A watch follows its inode wherever that is moved, so the directories above must have stayed too.
bool Beliefs::IsUndisturbed(Txn& txn, const Inode& inode) const {
  constexpr int kMostHeight = 64;
  const Inode* at = &inode;
  for (int height = 0; height < kMostHeight && watcher_.WasQuiet(*at, at->checked_at); ++height) {
    if (at->id == metad::kRootId) return true;
    const Inode* parent = at->backing_links.empty() ? nullptr : txn.Find(at->backing_links.front().parent);
    if (parent == nullptr || !watcher_.WasQuiet(*parent, at->checked_at)) return false;
    if (parent->id == metad::kRootId || After(parent->checked_at, settings_.BriefBelief()) > Clock::Now())
      return true;
    at = parent;
  }
  return false;
}

}  // namespace tierfs::fs

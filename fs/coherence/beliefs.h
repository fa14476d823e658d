#pragma once

#include "fs/coherence/watcher.h"
#include "placement/rules/rules.h"
#include "placement/rules/settings.h"

namespace tierfs::fs {

// Until when what was learned of the backing directory holds without another look: for the time that
// `revalidate` gives, or for as long as inotify, where it misses nothing, stays silent. Never waits.
class Beliefs {
 public:
  Beliefs(const placement::Settings& settings, const placement::Rules& rules, const Watcher& watcher);

  [[nodiscard]] Duration Lifetime(metad::Txn& txn, const metad::Link& name, bool is_dir) const;
  [[nodiscard]] Duration Lifetime(metad::Txn& txn, const metad::Inode& inode) const;
  // Whether the user has said that this changes more seldom than we would assume.
  static bool IsTrusted(Duration lifetime) { return lifetime > placement::kUsualRevalidate; }
  [[nodiscard]] bool any_trusted() const { return any_trusted_; }

  // By the clock alone. A look at an unknown time, as by an earlier mount, holds only under "never".
  static Instant After(Instant look, Duration lifetime);
  // Of an inode that has a backing link.
  [[nodiscard]] Instant OfNode(metad::Txn& txn, const metad::Inode& inode, Duration lifetime) const;
  // Of what a look showed of the directory's entries.
  [[nodiscard]] Instant OfEntries(metad::Txn& txn, const metad::Inode& directory, Instant look,
                                  Duration lifetime) const;

 private:
  bool IsUndisturbed(metad::Txn& txn, const metad::Inode& inode) const;

  const placement::Settings& settings_;
  const placement::Rules& rules_;
  const Watcher& watcher_;
  bool by_rule_ = false;
  bool any_trusted_ = false;
};

}  // namespace tierfs::fs

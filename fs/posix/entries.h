#pragma once

#include "fs/client/open_file.h"
#include "fs/coherence/beliefs.h"
#include "fs/coherence/explorer.h"
#include "fs/posix/scratch.h"
#include "fs/self_copy/self_copy.h"
#include "placement/backing_tree.h"
#include "placement/rules/settings.h"

namespace tierfs::fs {

// ESTALE for an inode whose names a change from outside has taken, unless it is open.
Result<Inode*> CurrentInode(Txn& txn, InodeId id);

// What programs are shown of an inode, and for how long they may believe it.
class Entries {
 public:
  struct Parts {
    const placement::Settings& settings;
    placement::BackingTree& tree;
    const Beliefs& beliefs;
    Explorer& explorer;
    SelfCopies& self_copies;
    Scratch& scratch;
  };

  explicit Entries(const Parts& parts) : parts_(parts) {}

  [[nodiscard]] Entry Of(Txn& txn, const Inode& inode) const;

 private:
  const Parts parts_;
};

}  // namespace tierfs::fs

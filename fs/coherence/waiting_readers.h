#pragma once

#include "fs/client/open_file.h"
#include "fs/coherence/explorer.h"
#include "metad/namespace/namespace.h"
#include "placement/backing_tree.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/lifecycle.h"

namespace tierfs::fs {

enum class Reading : uint8_t { kNone, kWaitsAtEnd, kOther };

// What the descriptors of a thread's process do with files whose paths end in `path`, which has `size`
// bytes. In doubt it is kOther.
Reading ReadingOf(pid_t thread, const std::string& path, uint64_t size);

// A reader keeps the old bytes of a file that is rewritten outside, since it may be copying them there. One
// that waits at their end, as `tail -f` does, has no more use for them, and wants the new ones.
class WaitingReaders {
 public:
  struct Parts {
    metad::Namespace& names;
    placement::Hierarchy& hierarchy;
    placement::BackingTree& tree;
    placement::Buffer& buffer;
    placement::Lifecycle& lifecycle;
    Explorer& explorer;
    OpenFiles& open_files;
  };

  explicit WaitingReaders(const Parts& parts) : parts_(parts) {}

  // If the inode has lost its name to a rewrite, and all who have it open wait at its end, gives it the
  // backing file's new contents. May wait, so hold no lock.
  void FollowRewrite(InodeId id);

 private:
  const Parts parts_;
};

}  // namespace tierfs::fs

#pragma once

#include <optional>
#include <semaphore>
#include <span>
#include <string>
#include <string_view>

#include "fs/admin/flushes.h"
#include "fs/admin/stager.h"
#include "fs/posix/scratch.h"
#include "fs/posix/syncs.h"
#include "fs/posix/write_access.h"
#include "fs/steering/pins.h"
#include "fs/steering/tickets.h"
#include "metad/layout/range_set.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/hierarchy.h"
#include "placement/file_policies.h"
#include "placement/rules/hints.h"
#include "placement/writeback/schedule/backlog.h"

namespace tierfs::fs {

// The user.tierfs.* attributes, which are all that libtierfs speaks.
//
// A hint is set with setxattr, which takes the right to write. The kernel holds the inode's lock meanwhile,
// so that never waits for data or calls the kernel's cache. Everything else is asked with getxattr, and
// spelled out in the attribute's name: that takes no lock, leaves ctime alone, and works on a read-only file.
//
// Names are given without the prefix. Only a hint that is not there is ENODATA, and nothing is EOPNOTSUPP:
// those tell the library that it is outside a mount. Safe for concurrent use.
class Steering {
 public:
  struct Parts {
    metad::Namespace& names;
    placement::Hierarchy& hierarchy;
    placement::Backlog& backlog;
    placement::FilePolicies& policies;
    WriteAccess& write_access;
    Scratch& scratch;
    Syncs& syncs;
    Pins& pins;
  };

  explicit Steering(const Parts& parts) : parts_(parts) {}

  // Before the first request.
  void Attach(DataService& data, Flushes& flushes, Stager& stager) {
    data_ = &data;
    flushes_ = &flushes;
    stager_ = &stager;
  }
  // Ends the work that programs have started.
  void Stop() { tickets_.Stop(); }

  // `node` is the one whose program asks.
  Result<std::string> Get(InodeId inode, std::string_view name, uint32_t node = 0);
  // No value removes it.
  Result<> Set(InodeId inode, std::string_view name, std::optional<std::string_view> value,
               uint32_t node = 0);

 private:
  using Words = std::span<const std::string_view>;

  // Takes over the writes that the kernel or other nodes hold. EAGAIN, at once, if too many are doing so.
  Result<> CollectWrites(InodeId inode);
  // From OFFSET+LENGTH, which must begin within a regular file. A length of 0 is all the rest.
  Result<metad::Range> RangeIn(InodeId inode, std::string_view text);
  Result<std::string> Where(InodeId inode, Words words);
  Result<> Announce(InodeId inode, uint32_t node, uint64_t plan, std::string_view ranges);
  Result<uint64_t> Start(InodeId inode, Words words, uint32_t node);
  Result<uint64_t> StartStaging(const StageOrder& order);

  // steering_hints.cc
  Result<std::string> ShowHint(InodeId inode, placement::Hint hint);
  Result<> ChangeHint(InodeId inode, placement::Hint hint, std::optional<std::string_view> value,
                      uint32_t node);
  Result<> ChangePin(InodeId file, const std::optional<std::string>& tier, uint32_t node);

  const Parts parts_;
  DataService* data_ = nullptr;
  Flushes* flushes_ = nullptr;
  Stager* stager_ = nullptr;
  std::counting_semaphore<> collectors_{64};
  Tickets tickets_;
};

}  // namespace tierfs::fs

#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "metad/namespace/inode.h"
#include "metad/namespace/many_links.h"
#include "metad/store/codec.h"

// The record of an inode. records.cc has those of its parts.

namespace tierfs::metad {

inline std::vector<Link>& InRecord(const Inode& /*inode*/, std::vector<Link>& links) { return links; }
inline std::span<const Link> InRecord(const Inode& inode, const std::vector<Link>& links) {
  return std::span(links).first(inode.many ? std::min<size_t>(links.size(), 1) : links.size());
}

void Fields(auto& io, Is<Inode> auto& inode) {
  enum Flag : uint8_t { kManyLinks = 1, kBesideLog = 2, kOutdated = 4, kStandby = 8 };
  FileState state = inode.state;
  bool rewritten = state.rewritten();
  bool replacing = state.replacing();
  std::optional<Link> home = inode.has_role() ? std::optional(inode.home) : std::nullopt;
  unsigned flags = (inode.many ? kManyLinks : 0) | (inode.previous() ? kBesideLog : 0) |
                   (state.outdated ? kOutdated : 0) | (inode.stands_by() ? kStandby : 0);

  io(inode.number, inode.attrs, inode.target, inode.xattrs, inode.xattrs_known);
  io(InRecord(inode, inode.names), InRecord(inode, inode.backing_links), inode.validator, inode.racy,
     inode.epoch);
  io(inode.changes, state.progress, inode.intent, rewritten, replacing);
  io(inode.predecessor, inode.retained_version, inode.successor, inode.xattr_source, home, inode.former);
  io(inode.entries, inode.residents, inode.unsettled, inode.scratch, inode.trigger);
  io.LastUnlessZero(flags);
  const unsigned role = flags & ~(kManyLinks | kOutdated);
  io.Require(state.progress <= Progress::kSynced &&
             (role == 0 || (home && (role == kBesideLog || role == kStandby))));

  if constexpr (!std::is_const_v<std::remove_reference_t<decltype(inode)>>) {
    if ((flags & kManyLinks) != 0) inode.many = std::make_shared<ManyLinks>();
    state.takeover = TakeoverOf(rewritten, replacing);
    state.outdated = (flags & kOutdated) != 0;
    if (home) state.role = role == kBesideLog ? Role::kBesideLog : Role::kRetained;
    if (role == kStandby) state.role = Role::kStandby;
    inode.state = state;
    inode.home = std::move(home).value_or(Link());
  }
}

}  // namespace tierfs::metad

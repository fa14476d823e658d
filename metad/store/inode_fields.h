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
  constexpr unsigned kManyLinks = 1;
  constexpr unsigned kPrevious = 2;
  constexpr unsigned kOutdated = 4;
  io(inode.number, inode.attrs, inode.target, inode.xattrs, inode.xattrs_known);
  io(InRecord(inode, inode.names), InRecord(inode, inode.backing_links), inode.validator, inode.racy,
     inode.epoch);
  io(inode.changes, inode.progress, inode.intent, inode.rewritten, inode.replacing);
  io(inode.predecessor, inode.retained_version, inode.successor, inode.xattr_source, inode.retained,
     inode.former);
  io(inode.entries, inode.residents, inode.unsettled, inode.scratch, inode.trigger);
  unsigned flags =
      (inode.many ? kManyLinks : 0) | (inode.previous ? kPrevious : 0) | (inode.outdated ? kOutdated : 0);
  io.LastUnlessZero(flags);
  io.Require(inode.progress <= Progress::kSynced && flags <= (kManyLinks | kPrevious | kOutdated));
  if constexpr (!std::is_const_v<std::remove_reference_t<decltype(inode)>>) {
    if ((flags & kManyLinks) != 0) inode.many = std::make_shared<ManyLinks>();
    inode.previous = (flags & kPrevious) != 0;
    inode.outdated = (flags & kOutdated) != 0;
  }
}

}  // namespace tierfs::metad

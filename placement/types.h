#pragma once

#include <chrono>

#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"

namespace tierfs::placement {

// The records that every part of placement speaks of.
using metad::FileId;
using metad::Intent;
using metad::kNoFile;
using metad::kRootId;
using metad::Layout;
using metad::LayoutLock;
using metad::LayoutPtr;
using metad::Link;
using metad::Moment;
using metad::Inode;
using metad::Piece;
using metad::Progress;
using metad::Range;
using metad::RangeSet;
using metad::Segment;
using metad::Dentry;
using metad::Validator;
using metad::Txn;

// The wall's clock, since heat outlives the daemon.
inline Moment WallMoment() {
  return std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
}

}  // namespace tierfs::placement

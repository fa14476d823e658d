#pragma once

#include <chrono>

#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"

namespace tierfs::placement {

// The records that every part of placement speaks of.
using metad::Dentry;
using metad::FileEvent;
using metad::FileId;
using metad::Inode;
using metad::Intent;
using metad::kNoFile;
using metad::kRootId;
using metad::Layout;
using metad::LayoutLock;
using metad::LayoutPtr;
using metad::Link;
using metad::Moment;
using metad::Piece;
using metad::Progress;
using metad::Range;
using metad::RangeSet;
using metad::Segment;
using metad::Txn;
using metad::Validator;

// The wall's clock, since heat outlives the daemon.
inline Moment WallMoment() { return Seconds(Clock::WallTime()); }

}  // namespace tierfs::placement

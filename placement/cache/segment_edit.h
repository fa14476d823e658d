#pragma once

#include <optional>

#include "placement/cache/hierarchy.h"

namespace tierfs::placement {

// Changes one segment, and keeps the account and the layout's indexes in step. A segment that is left with
// no valid bytes is removed. Needs the layout's lock.
class SegmentEdit {
 public:
  SegmentEdit(Hierarchy& hierarchy, Layout& layout, uint64_t index);
  ~SegmentEdit();
  SegmentEdit(const SegmentEdit&) = delete;
  SegmentEdit& operator=(const SegmentEdit&) = delete;

  Segment* operator->() { return &segment_; }
  Segment& operator*() { return segment_; }

  // Puts `piece` in place of the live one, which is kept if an fsync still counts on it.
  void ReplaceLive(Piece piece);
  void ReplaceSaved(std::optional<Piece> piece);
  void Discard();
  // A program has written these bytes of the live piece.
  void MarkWritten(const RangeSet& ranges);
  // A program has used these bytes. True if that is a new reference.
  bool Touch(Range range, bool may_keep_rank = false);
  // Its bytes and pieces stay as they are, so copies that are being made of it stay good.
  void KeepVersion() { segment_.version = version_; }

 private:
  // Its buckets on shared devices that hold dirty data.
  metad::Spots Guarded();
  void UpdateGuards();
  void EndForecast();
  void OfferToPack();

  Hierarchy& hierarchy_;
  Layout& layout_;
  uint64_t index_;
  Segment& segment_;
  uint64_t version_;
  uint8_t tier_;
  metad::Spots guarded_;
  std::optional<Listing> listed_;
};

}  // namespace tierfs::placement

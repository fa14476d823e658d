#include "placement/reading/reader.h"

#include <fcntl.h>

#include <cstring>

#include "placement/cache/segment_edit.h"

namespace tierfs::placement {

Reader::Parts Reader::Divide(Range range) const {
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  Parts parts;
  for (uint64_t at = range.begin; at < range.end; at += parts.back().range.size()) {
    const uint64_t begin = at % segment_bytes;
    parts.push_back(
        {.index = at / segment_bytes, .range = {begin, std::min(segment_bytes, begin + range.end - at)}});
  }
  return parts;
}

Result<bool> Reader::Read(Layout& layout, Range wanted, const Sink& sink) {
  LayoutLock lock(layout.mutex);
  if (bases_.local()) layout.read_run.Note(wanted, layout.size);
  Fetcher fetcher(bases_, hierarchy_.segment_bytes(), layout);
  Parts parts;
  Vectors vectors;
  std::optional<std::pair<Range, uint64_t>> planned_for;
  bool waited = false;
  for (bool gathered = false; !gathered;) {
    const Range range = wanted.Within({0, layout.size});
    if (layout.lost.Overlaps(range)) return LostError();
    if (const std::pair state(range, layout.base_version); std::exchange(planned_for, state) != state) {
      parts = Divide(range);
      fetcher.Unclaim();
    }
    if (TRY(Fetch(fetcher, layout, lock, parts))) {
      waited = true;
      continue;
    }
    if (std::ranges::any_of(parts, [&](Part& part) { return LoadFromDisk(layout, lock, part); })) continue;

    vectors.clear();
    gathered = true;
    for (Part& part : parts) {
      const Result<> result = Gather(layout, part, vectors);
      if (result) continue;
      if (result.code() != kDamaged && layout.dirty_segments.contains(part.index)) return result.error();
      Mover(hierarchy_).Damaged(layout, part.index);
      Txn txn(names_);
      if (const Inode* inode = txn.Find(layout.id); inode != nullptr && !layout.lost.empty())
        backlog_.NoteLost(*inode);
      gathered = false;
      break;
    }
  }
  sink(vectors);

  bool plain = true;
  for (const Part& part : parts) plain = Account(layout, part, waited) && plain;
  for (Part& part : parts) {
    if (!part.fetched.empty() && !fetcher.passes_through())
      buffer_.Keep(layout, part.index, part.fetched, part.image->data());
  }
  // The file may have been released while this thread went on after answering.
  if (waited) {
    hierarchy_.Save(layout);
    organizer_.NoteGrowth();
  }
  // There is nothing for the predictors to hurry about.
  return plain || fetcher.passes_through();
}

Result<bool> Reader::Fetch(Fetcher& fetcher, Layout& layout, LayoutLock& lock, Parts& parts) {
  absl::InlinedVector<RangeSet, 2> missing;
  for (const Part& part : parts) {
    missing.push_back(fetcher.Uncached(part.index, part.range));
    missing.back().Remove(part.fetched);
    if (!layout.file_policy.bypass && fetcher.may_wait() &&
        !fetcher.OnTheirWay(part.index, missing.back()).empty()) {
      TRY(fetcher.Wait(lock));
      return true;
    }
  }

  std::vector<tiers::IoRequest> requests;
  for (size_t at = 0; at < parts.size(); ++at) {
    Part& part = parts[at];
    if (missing[at].empty()) continue;
    if (!part.image) part.image = hierarchy_.scratch().Take();
    for (const Range range : missing[at]) {
      requests.push_back({.offset = (part.index * hierarchy_.segment_bytes()) + range.begin,
                          .data = part.image->data() + range.begin,
                          .size = range.size()});
    }
    part.fetched.Add(missing[at]);
    fetcher.Claim(part.index, missing[at]);
  }
  if (requests.empty()) return false;

  const uint64_t version = layout.base_version;
  ++hierarchy_.traffic.demand_fetches;
  const Result<> read = bases_.Read(layout, lock, requests);
  --hierarchy_.traffic.demand_fetches;
  // After a truncation, or a landing, the caller starts again.
  if (!read && layout.base_version == version) return read.error();
  return true;
}

// Reads without the lock, so that one file's segments come from their devices side by side. It is tried once:
// if it fails or the segment changes meanwhile, Gather reads it again.
bool Reader::LoadFromDisk(Layout& layout, LayoutLock& lock, Part& part) {
  const auto held = layout.segments.find(part.index);
  if (part.loaded || held == layout.segments.end() ||
      hierarchy_.DeviceOf(held->second.live).pool->instant() ||
      !held->second.live.valid.Overlaps(part.range)) {
    return false;
  }
  const Piece live = held->second.live;
  const uint64_t version = held->second.version;
  part.loaded = hierarchy_.scratch().Take();
  lock.unlock();
  if (pieces_.Load(live, part.range, part.loaded->data())) part.loaded_version = version;
  lock.lock();
  return true;
}

bool Reader::Account(Layout& layout, const Part& part, bool waited) {
  Traffic& traffic = hierarchy_.traffic;
  traffic.miss_bytes += part.fetched.bytes();
  const auto held = layout.segments.find(part.index);
  if (held == layout.segments.end()) return part.fetched.empty();
  const uint64_t bytes = held->second.live.valid.Within(part.range).bytes();
  const size_t tier = held->second.live.tier;
  hierarchy_[tier].read_bytes += bytes;
  (waited && part.fetched.empty() ? traffic.miss_bytes : traffic.hit_bytes) += bytes;

  const bool foreseen = held->second.forecast.unread_bytes > 0;
  bool hotter = false;
  {
    SegmentEdit segment(hierarchy_, layout, part.index);
    segment.KeepVersion();
    hotter = segment.Touch(part.range);
    metad::Forecast& forecast = segment->forecast;
    const auto used = static_cast<uint32_t>(std::min<uint64_t>(forecast.unread_bytes, bytes));
    forecast.unread_bytes -= used;
    if (used > 0 && forecast.forecaster < kMostForecasters)
      traffic.forecasts.at(forecast.forecaster).used_bytes += used;
  }
  if (hotter) organizer_.Offer(layout, part.index);
  return tier == 0 && !foreseen && !waited;
}

Result<> Reader::Gather(Layout& layout, Part& part, Vectors& vectors) {
  const auto from_elsewhere = [&](Range gap) {
    if (gap.empty()) return;
    if (!part.image) part.image = hierarchy_.scratch().Take();
    RangeSet zeros(gap);
    zeros.Remove(part.fetched);
    for (const Range range : zeros) std::memset(part.image->data() + range.begin, 0, range.size());
    vectors.push_back({part.image->data() + gap.begin, gap.size()});
  };
  const auto held = layout.segments.find(part.index);
  const RangeSet cached =
      held == layout.segments.end() ? RangeSet() : held->second.live.valid.Within(part.range);
  if (cached.empty()) {
    from_elsewhere(part.range);
    return {};
  }

  const Piece& live = held->second.live;
  Source source{pieces_.View(live, live.start), live.start};
  if (source.data == nullptr) {
    if (!part.loaded) part.loaded = hierarchy_.scratch().Take();
    if (part.loaded_version != held->second.version)
      TRY(pieces_.Load(live, cached.Span(), part.loaded->data()));
    source = {part.loaded->data()};
  }
  if (cached.count() == 1) {
    from_elsewhere({part.range.begin, cached.Span().begin});
    // An iovec serves writes too.
    vectors.push_back({const_cast<char*>(source.at(cached.Span().begin)), cached.bytes()});
    from_elsewhere({cached.Span().end, part.range.end});
  } else {
    // A reply can have only so many vectors.
    from_elsewhere(part.range);
    for (const Range range : cached)
      std::memcpy(part.image->data() + range.begin, source.at(range.begin), range.size());
  }
  return {};
}

}  // namespace tierfs::placement

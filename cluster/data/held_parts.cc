#include "cluster/data/held_parts.h"

#include <set>

#include "base/env/random.h"
#include "placement/cache/segment_edit.h"

namespace tierfs::cluster {
namespace {

uint64_t HeldBytes(const Layout& part) {
  uint64_t bytes = 0;
  for (const auto& [index, segment] : part.segments) bytes += segment.live.valid.bytes();
  return bytes;
}

std::map<uint64_t, metad::RangeSet> RangesByPart(Extents extents) {
  std::ranges::sort(extents, {}, [](const Extent& extent) { return extent.range.begin; });
  std::map<uint64_t, metad::RangeSet> by_part;
  for (const Extent& extent : extents) by_part[extent.part].Add(extent.range);
  return by_part;
}

}  // namespace

HeldParts::HeldParts(RpcEndpoint& rpc, const Parts& parts)
    : parts_(parts), last_receipt_(RandomNumber() / 2), service_(rpc) {
  service_.On(kReceipts, this, &HeldParts::Receipts);
  service_.On(kLetGo, this, &HeldParts::LetGo);
  service_.On(kVacancies, this, &HeldParts::Vacancies);
  service_.On(kSeal, this, &HeldParts::Seal);
  service_.On(kHarden, this, &HeldParts::Harden);
  service_.OnRequest(kPut, [this](const Message& request, const auto& answer, const Put& put) {
    answer(Take(put, request.bulk.bytes));
  });
}

LayoutPtr HeldParts::Begin(FileId file, const metad::StoredPolicy& file_policy) {
  LayoutPtr part = parts_.holder.AddPart(file_policy);
  const MutexLock lock(mutex_);
  open_[part->id] = {file, part};
  return part;
}

Result<> HeldParts::Write(Layout& part, uint64_t offset, Bytes data) {
  TRY((LayoutLock(part.mutex), parts_.buffer.Write(part, offset, data)));
  SaveRetired(part);
  return {};
}

void HeldParts::SaveRetired(Layout& part) {
  const LayoutLock lock(part.mutex);
  if (!part.retired.empty()) parts_.holder.hierarchy().Save(part);
}

std::vector<Vacancy> HeldParts::Vacancies() const {
  std::vector<Vacancy> vacancies;
  parts_.holder.hierarchy().Collect();
  const placement::TierViews views = parts_.holder.hierarchy().Views(placement::WallMoment());
  for (size_t tier = 0; tier < views.size() && !parts_.allocator.memory_short(); ++tier) {
    // Every node has its own share of a shared tier.
    if (parts_.holder.hierarchy()[tier].devices.front().reservation) continue;
    const placement::TierView& view = views[tier];
    vacancies.push_back(
        {static_cast<uint8_t>(tier), view.free_bytes + view.clean_bytes, view.read, view.write});
  }
  return vacancies;
}

Result<uint64_t> HeldParts::Take(const Put& put, Bytes data) {
  const LayoutPtr part = put.part == 0 ? Begin(put.file, put.file_policy) : TRY(parts_.holder.Find(put.part));
  {
    const LayoutLock lock(part->mutex);
    part->file_policy.tier = put.file_policy.tier;
  }
  const Result<> written = Write(*part, put.offset, data);
  if (!written && put.part == 0) TRY(Seal(part->id, {}));
  TRY(written);
  parts_.activity.Note(data.size());
  parts_.writer.NoteGrowth(part->file_policy.policy, data.size());
  parts_.packer.KeepUp();
  return part->id;
}

Result<> HeldParts::Seal(uint64_t id, const std::vector<Range>& kept) {
  LayoutPtr part;
  {
    const MutexLock lock(mutex_);
    if (const auto open = open_.extract(id)) part = open.mapped().layout;
  }
  if (part) {
    const LayoutLock lock(part->mutex);
    metad::RangeSet rest(Range::From(0));
    for (const Range range : kept) rest.Remove(range);
    // Some of it was written again, to another part.
    if (Range::From(0).size() - rest.bytes() < HeldBytes(*part)) parts_.buffer.Punch(*part, rest);
    parts_.writer.Seal(part);
    parts_.organizer.GatherLater(*part);
    DropIfEmpty(*part);
  }
  return parts_.holder.store().Commit();
}

// Needs the part's lock, and saves it.
void HeldParts::DropIfEmpty(Layout& part) {
  if (part.segments.empty()) parts_.buffer.DropAll(part);
  parts_.holder.hierarchy().Save(part);
  if (part.dropped) parts_.layouts.Forget(part.id);
}

void HeldParts::MarkClean(Layout& part, const metad::RangeSet& ranges) {
  const uint64_t segment_bytes = parts_.holder.segment_bytes();
  auto next = part.segments.lower_bound(ranges.Span().begin / segment_bytes);
  while (next != part.segments.end() && next->first * segment_bytes < ranges.Span().end) {
    const uint64_t index = (next++)->first;
    if (const metad::RangeSet inside = ranges.Slice(index * segment_bytes, segment_bytes); !inside.empty())
      placement::SegmentEdit(parts_.holder.hierarchy(), part, index)->dirty.Remove(inside);
  }
}

Result<> HeldParts::LetGo(const Extents& dropped, const Extents& landed) {
  for (const Extents* extents : {&dropped, &landed}) {
    for (const auto& [id, ranges] : RangesByPart(*extents)) {
      const LayoutPtr part = TRY(parts_.layouts.Find(id));
      if (!part) continue;
      const LayoutLock lock(part->mutex);
      extents == &dropped ? parts_.buffer.Punch(*part, ranges) : MarkClean(*part, ranges);
      DropIfEmpty(*part);
    }
  }
  TRY(parts_.holder.store().Commit());
  parts_.holder.hierarchy().Collect();
  parts_.organizer.NoteLanding();
  parts_.allocator.NoteCleaned();
  return {};
}

Result<> HeldParts::Harden(const Extents& extents) {
  AboutToBlock();
  std::set<uint64_t> ids;
  for (const Extent& extent : extents) ids.insert(extent.part);
  for (const uint64_t id : ids) {
    const LayoutPtr part = TRY(parts_.holder.Find(id));
    const LayoutLock lock(part->mutex);
    const Result<> hardened = part->lost.empty() ? parts_.buffer.MakeDurable(*part) : placement::LostError();
    parts_.holder.hierarchy().Save(*part);
    TRY(hardened);
  }
  return parts_.holder.store().Sync();
}

void HeldParts::KeepReceipt(const metad::Receipt& receipt) {
  metad::Batch batch;
  batch.Put(metad::Key(metad::Table::kReceipt, ++last_receipt_), metad::Encode(receipt));
  parts_.holder.store().Stage(std::move(batch));
  std::ignore = parts_.holder.store().Commit();  // A store that has failed fails the next Seal.
}

Result<std::vector<std::string>> HeldParts::Receipts() {
  std::vector<std::string> receipts;
  TRY(parts_.holder.store().Scan(metad::Key(metad::Table::kReceipt),
                                 [&](std::string_view, std::string_view value) -> Result<> {
                                   receipts.emplace_back(value);
                                   return {};
                                 }));
  return receipts;
}

std::vector<uint64_t> HeldParts::Unsealed(FileId file) {
  std::vector<uint64_t> ids;
  const MutexLock lock(mutex_);
  for (const auto& [id, open] : open_) {
    if (open.file == file) ids.push_back(id);
  }
  return ids;
}

}  // namespace tierfs::cluster

#include "cluster/data/parts.h"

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

Parts::Parts(RpcEndpoint& rpc, Holder& holder)
    : holder_(holder), engine_(holder.engine()), last_receipt_(RandomNumber() / 2), service_(rpc) {
  service_.On(kReceipts, this, &Parts::Receipts);
  service_.On(kLetGo, this, &Parts::LetGo);
  service_.On(kVacancies, this, &Parts::Vacancies);
  service_.On(kSeal, this, &Parts::Seal);
  service_.On(kHarden, this, &Parts::Harden);
  service_.OnRequest(kPut, [this](const Message& request, const auto& answer, const Put& put) {
    answer(Take(put, request.bulk.bytes));
  });
}

LayoutPtr Parts::Begin(FileId file, const metad::StoredPolicy& file_policy) {
  LayoutPtr part = holder_.AddPart(file_policy);
  const MutexLock lock(mutex_);
  open_[part->id] = {file, part};
  return part;
}

Result<> Parts::Write(Layout& part, uint64_t offset, Bytes data) {
  TRY((LayoutLock(part.mutex), engine_.buffer.Write(part, offset, data)));
  SaveRetired(part);
  return {};
}

void Parts::SaveRetired(Layout& part) {
  const LayoutLock lock(part.mutex);
  if (!part.retired.empty()) engine_.hierarchy.Save(part);
}

std::vector<Vacancy> Parts::Vacancies() const {
  std::vector<Vacancy> vacancies;
  engine_.hierarchy.Collect();
  const placement::TierViews views = engine_.hierarchy.Views(placement::WallMoment());
  for (size_t tier = 0; tier < views.size() && !engine_.allocator.memory_short(); ++tier) {
    // Every node has its own share of a shared tier.
    if (engine_.hierarchy[tier].devices.front().reservation) continue;
    const placement::TierView& view = views[tier];
    vacancies.push_back(
        {static_cast<uint8_t>(tier), view.free_bytes + view.clean_bytes, view.read, view.write});
  }
  return vacancies;
}

Result<uint64_t> Parts::Take(const Put& put, Bytes data) {
  const LayoutPtr part = put.part == 0 ? Begin(put.file, put.file_policy) : TRY(holder_.Find(put.part));
  {
    const LayoutLock lock(part->mutex);
    part->file_policy.tier = put.file_policy.tier;
  }
  const Result<> written = Write(*part, put.offset, data);
  if (!written && put.part == 0) TRY(Seal(part->id, {}));
  TRY(written);
  engine_.activity.Note(data.size());
  engine_.writer.NoteGrowth(part->file_policy.policy, data.size());
  engine_.packer.KeepUp();
  return part->id;
}

Result<> Parts::Seal(uint64_t id, const std::vector<Range>& kept) {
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
    if (Range::From(0).size() - rest.bytes() < HeldBytes(*part)) engine_.buffer.Punch(*part, rest);
    engine_.writer.Seal(part);
    engine_.organizer.GatherLater(*part);
    DropIfEmpty(*part);
  }
  return engine_.store.Commit();
}

// Needs the part's lock, and saves it.
void Parts::DropIfEmpty(Layout& part) {
  if (part.segments.empty()) engine_.buffer.DropAll(part);
  engine_.hierarchy.Save(part);
  if (part.dropped) engine_.layouts.Forget(part.id);
}

void Parts::MarkClean(Layout& part, const metad::RangeSet& ranges) {
  const uint64_t segment_bytes = holder_.segment_bytes();
  auto next = part.segments.lower_bound(ranges.Span().begin / segment_bytes);
  while (next != part.segments.end() && next->first * segment_bytes < ranges.Span().end) {
    const uint64_t index = (next++)->first;
    if (const metad::RangeSet inside = ranges.Slice(index * segment_bytes, segment_bytes); !inside.empty())
      placement::SegmentEdit(engine_.hierarchy, part, index)->dirty.Remove(inside);
  }
}

Result<> Parts::LetGo(const Extents& dropped, const Extents& landed) {
  for (const Extents* extents : {&dropped, &landed}) {
    for (const auto& [id, ranges] : RangesByPart(*extents)) {
      const LayoutPtr part = TRY(engine_.layouts.Find(id));
      if (!part) continue;
      const LayoutLock lock(part->mutex);
      extents == &dropped ? engine_.buffer.Punch(*part, ranges) : MarkClean(*part, ranges);
      DropIfEmpty(*part);
    }
  }
  TRY(engine_.store.Commit());
  engine_.hierarchy.Collect();
  engine_.organizer.NoteLanding();
  engine_.allocator.NoteCleaned();
  return {};
}

Result<> Parts::Harden(const Extents& extents) {
  AboutToBlock();
  std::set<uint64_t> ids;
  for (const Extent& extent : extents) ids.insert(extent.part);
  for (const uint64_t id : ids) {
    const LayoutPtr part = TRY(holder_.Find(id));
    const LayoutLock lock(part->mutex);
    const Result<> hardened = part->lost.empty() ? engine_.buffer.MakeDurable(*part) : placement::LostError();
    engine_.hierarchy.Save(*part);
    TRY(hardened);
  }
  return engine_.store.Sync();
}

void Parts::KeepReceipt(const metad::Receipt& receipt) {
  metad::Batch batch;
  batch.Put(metad::Key(metad::Table::kReceipt, ++last_receipt_), metad::Encode(receipt));
  engine_.store.Stage(std::move(batch));
  std::ignore = engine_.store.Commit();  // A store that has failed fails the next Seal.
}

Result<std::vector<std::string>> Parts::Receipts() {
  std::vector<std::string> receipts;
  TRY(engine_.store.Scan(metad::Key(metad::Table::kReceipt),
                         [&](std::string_view, std::string_view value) -> Result<> {
                           receipts.emplace_back(value);
                           return {};
                         }));
  return receipts;
}

std::vector<uint64_t> Parts::Unsealed(FileId file) {
  std::vector<uint64_t> ids;
  const MutexLock lock(mutex_);
  for (const auto& [id, open] : open_) {
    if (open.file == file) ids.push_back(id);
  }
  return ids;
}

}  // namespace tierfs::cluster

#include "metad/layout/layouts.h"

#include "metad/store/records.h"

namespace tierfs::metad {
namespace {

void MarkRecorded(Segment& segment) {
  segment.live.recorded = true;
  if (segment.saved) segment.saved->recorded = true;
}

// It has one number more than a segment's key, and sorts after them.
std::string ExtentKey(FileId id, uint64_t offset) { return Key(Table::kLayout, id, UINT64_MAX, offset); }

}  // namespace

Result<LayoutPtr> Layouts::Find(FileId id) {
  const MutexLock lock(mutex_);
  return Load(id);
}

Result<LayoutPtr> Layouts::FindOrAdd(FileId id, uint64_t size) {
  const MutexLock lock(mutex_);
  LayoutPtr found = TRY(Load(id));
  return found ? found : Make(id, size);
}

LayoutPtr Layouts::Add(FileId id) {
  const MutexLock lock(mutex_);
  return Make(id, 0);
}

// The lock is held while reading, or others could load, change and trim the layout in between.
Result<LayoutPtr> Layouts::Load(FileId id) {
  if (const LayoutPtr* cached = cache_.Find(id)) return *cached;
  const std::string key = Key(Table::kLayout, id);
  LayoutPtr found;
  if (!TRY(store_.Get(key))) return found;
  TRY(Scan(key, [&](LayoutPtr layout) REQUIRES(mutex_) -> Result<> {
    found = Insert(std::move(layout));
    return {};
  }));
  return found;
}

LayoutPtr Layouts::Make(FileId id, uint64_t size) {
  auto layout = std::make_shared<Layout>();
  layout->id = id;
  layout->size = layout->base_size = size;
  return Insert(std::move(layout));
}

LayoutPtr Layouts::Insert(LayoutPtr layout) {
  Batch leaving;
  cache_.Trim([&](const LayoutPtr& cached) {
    if (cached.use_count() > 1) return true;
    // Nobody else can hold the lock, but only the lock orders the last holder's writes before these reads.
    const LayoutLock lock(cached->mutex, std::try_to_lock);
    if (!lock || !cached->retired.empty()) return true;
    // A read changes a segment's rank. Under its old one it could never be evicted.
    if (!cached->unsaved_segments.empty()) Save(*cached, leaving);
    return false;
  });
  if (!leaving.rows.empty()) store_.Stage(std::move(leaving));
  const FileId id = layout->id;
  return cache_.Insert(id, std::move(layout));
}

void Layouts::Save(Layout& layout, Batch& batch) {
  if (!layout.unsaved && layout.unsaved_segments.empty()) return;
  if (layout.dropped) {
    batch.Erase(Key(Table::kLayout, layout.id));
  } else {
    batch.Put(Key(Table::kLayout, layout.id), Encode<LayoutHeader>(layout));
  }
  for (const uint64_t index : layout.unsaved_segments) {
    std::string key = Key(Table::kLayout, layout.id, index);
    if (const auto found = layout.segments.find(index); found != layout.segments.end()) {
      MarkRecorded(found->second);
      batch.Put(std::move(key), Encode(found->second));
    } else {
      batch.Erase(std::move(key));
    }
  }
  for (const uint64_t offset : layout.far.extents.TakeChanges()) {
    if (const Extent* extent = layout.far.extents.BeginningAt(offset)) {
      batch.Put(ExtentKey(layout.id, offset), Encode(*extent));
    } else {
      batch.Erase(ExtentKey(layout.id, offset));
    }
  }
  layout.unsaved = false;
  layout.unsaved_segments.clear();
}

void Layouts::Forget(FileId id) {
  const MutexLock lock(mutex_);
  cache_.Erase(id);
}

Result<> Layouts::ForEach(const std::function<Result<>(Layout&)>& visit) {
  return Scan(Key(Table::kLayout), [&](const LayoutPtr& layout) { return visit(*layout); });
}

Result<> Layouts::Scan(const std::string& prefix, const std::function<Result<>(LayoutPtr)>& visit) {
  LayoutPtr layout;
  TRY(store_.Scan(prefix, [&](std::string_view key, std::string_view value) -> Result<> {
    const FileId id = KeyNumber(key, 0);
    if (key == Key(Table::kLayout, id)) {
      if (layout) TRY(visit(std::move(layout)));
      layout = std::make_shared<Layout>();
      layout->id = id;
      static_cast<LayoutHeader&>(*layout) = TRY(Decode<LayoutHeader>(value));
      return {};
    }
    if (!layout || layout->id != id) return Explained(EBADMSG, "the state folder has a segment of no file");
    const uint64_t index = KeyNumber(key, 1);
    if (index == UINT64_MAX) {
      layout->far.extents.Put(TRY(Decode<Extent>(value)));
      layout->far.extents.TakeChanges();
      return {};
    }
    Segment& segment = layout->segments[index] = TRY(Decode<Segment>(value));
    MarkRecorded(segment);
    if (!segment.dirty.empty()) layout->dirty_segments.insert(index);
    if (!segment.dirty.empty() && !segment.synced) layout->unsynced_segments.insert(index);
    return {};
  }));
  if (layout) TRY(visit(std::move(layout)));
  return {};
}

}  // namespace tierfs::metad

#include "fs/admin/keeping.h"

#include "fs/pipelines/pipeline_records.h"
#include "metad/store/records.h"
#include "placement/rules/hints.h"

namespace tierfs::fs {
namespace {

using placement::Hint;

Result<bool> HasScratchHint(std::string_view record) {
  // Few inodes have a hint, and a record holds the names of its xattrs as they are.
  if (record.find(placement::KeyOfHint(Hint::kMode)) == std::string_view::npos) return false;
  const metad::Inode inode = TRY(metad::Decode<metad::Inode>(record));
  const std::string* mode = placement::HintOf(inode, Hint::kMode);
  return mode != nullptr && placement::ModeNamed(*mode) == placement::Mode::kScratch;
}

// The next job finds the state folder by itself, and could not tell that its output would be dropped.
Result<> DropScratchHints(placement::Engine& engine) {
  std::vector<metad::FileId> hinted;
  TRY(engine.store.Scan(metad::Key(metad::Table::kInode),
                        [&](std::string_view key, std::string_view record) -> Result<> {
                          if (TRY(HasScratchHint(record))) hinted.push_back(metad::KeyNumber(key, 0));
                          return {};
                        }));
  for (const metad::FileId id : hinted) {
    metad::Txn txn(engine.names);
    for (const Hint hint : {Hint::kMode, Hint::kLifetime})
      placement::SetHint(txn, *TRY(txn.Get(id)), hint, std::nullopt);
  }
  return {};
}

}  // namespace

Result<> PrepareToKeep(placement::Engine& engine) {
  std::vector<metad::FileId> files;
  TRY(engine.layouts.ForEach([&](const metad::Layout& layout) -> Result<> {
    if (!layout.segments.empty()) files.push_back(layout.id);
    return {};
  }));
  for (const metad::FileId id : files) {
    const metad::LayoutPtr layout = TRY(engine.layouts.Find(id));
    if (!layout) continue;
    const metad::LayoutLock lock(layout->mutex);
    engine.buffer.ChecksumClean(*layout);
    engine.hierarchy.Save(*layout);
  }
  TRY(engine.store.EraseAll(metad::Key(metad::Table::kNotice)));
  TRY(DropScratchHints(engine));
  TRY(ErasePipelineRecords(engine.store));
  engine.hierarchy.PublishClean(true);
  return engine.store.Sync();
}

}  // namespace tierfs::fs

#include "cluster/client/draft_lendable.h"

#include "cluster/data/sources.h"
#include "fs/client/open_file.h"

namespace tierfs::cluster {

void DraftLendable::NoteWritten(const fs::OpenFile& /*as_opened*/, const Written& written) {
  drafts_.NoteLeasedWrite(*draft_, written);
}

// To ask for a window is to become its home, so only this one is asked for.
Result<uint64_t> DraftLendable::PrepareToShow(uint64_t offset) {
  return TRY(maps_.Get(draft_->file, offset / holder_.segment_bytes() / kWindowSegments, false))->size;
}

fs::Lendable::Source DraftLendable::SourceOf(uint64_t index) {
  using Kind = cluster::Source::Kind;
  const uint64_t segment_bytes = holder_.segment_bytes();
  const Range segment = Range{0, segment_bytes}.Shifted(index * segment_bytes);
  const MapPtr map = maps_.Known(draft_->file, index / kWindowSegments);
  if (!map || !draft_->extents.Within(segment).empty()) return {};
  std::vector<cluster::Source> sources;
  AddSources(*map, segment.Within({0, map->size}), segment_bytes, sources);
  if (sources.size() != 1) return {};
  const cluster::Source& source = sources.front();
  const bool in_part = source.kind == Kind::kDirty || source.kind == Kind::kLanded;
  if (const Result<LayoutPtr> part =
          in_part && source.rank == rank_ ? holder_.Find(source.id) : Error{ENODATA})
    return {*part, source.range.size()};
  if (source.kind != Kind::kBase && source.kind != Kind::kLanded) return {};
  shows_copy_ = true;
  return {copies_.Find(map->base), source.range.size()};
}

void DraftLendable::NoteRead(const fs::OpenFile& as_opened, Range range, uint64_t file_bytes) {
  if (shows_copy_) copies_.NoteRead(draft_->file, as_opened.subject.reader, range, file_bytes);
}

}  // namespace tierfs::cluster

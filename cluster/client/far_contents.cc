#include "cluster/client/far_contents.h"

#include <fcntl.h>
#include <sys/mman.h>

#include "fs/self_copy/saved_copy.h"

namespace tierfs::cluster {

// To ask the owner for a window is to become its home, and the first of a large file may be another node's
// share. So rank 0 is asked, but at the open of a small file, whose map is about to be needed anyway.
Result<Map> FarContents::Describe(bool at_open) {
  if (small_ && at_open) return *TRY(maps_.Get(draft_->file, 0, false));
  return Call(rpc_, kNamesRank, kDescribe, draft_->file, Range{0, 1});
}

Result<fs::GuardedFile> FarContents::Locate() { return Call(rpc_, kNamesRank, kLocateToGuard, draft_->file); }

uint64_t FarContents::ExposedBytes() {
  const Result<Map> map = Describe(std::exchange(just_opened_, false));
  if (!map || map->base.backing_path.empty()) return 0;
  backing_path_ = map->base.backing_path;
  return metad::Link::IsReserved(std::filesystem::path(map->base.backing_path).filename().native())
             ? 0
             : map->base.size;
}

Result<uint64_t> FarContents::Size() { return TRY(Describe()).size; }

Result<> FarContents::Read(Range range, const fs::FileSystem::ReadSink& sink) {
  FarReader::Stream stream(0);
  return reader_.Read(*draft_, stream, range, sink);
}

Result<fs::BackingFilePtr> FarContents::OpenBackingFile() {
  const Base base = TRY(Describe()).base;
  if (backing_ && backing_inode_ == base.ino) return backing_;
  backing_ = std::make_shared<tiers::BackingFile>(TRY(holder_.OpenBase(base, O_RDONLY)));
  backing_inode_ = base.ino;
  return backing_;
}

// Other nodes hold what is cached, and may evict it. So a small file is read now, and not again.
bool FarContents::Shelter() {
  const auto read_in = [&]() -> Result<> {
    const Map map = TRY(Describe(/*at_open=*/true));
    if (map.size > holder_.segment_bytes()) return Error{EFBIG};
    const auto copy = std::make_shared<tiers::BackingFile>(Fd(memfd_create("tierfs", MFD_CLOEXEC)));
    TRY(copy->Truncate(map.size));
    TRY(fs::CopyContents(*this, {0, map.size}, *copy));
    const MutexLock lock(draft_->mutex);
    draft_->stand_in = {copy, map.base.generation};
    return {};
  };
  return small_ && read_in();
}

void FarContents::StandIn(fs::BackingFilePtr copy) {
  const Result<Map> map = copy ? Describe() : Error{ENOENT};
  const MutexLock lock(draft_->mutex);
  draft_->stand_in = {std::move(copy), map ? map->base.generation : 0};
}

}  // namespace tierfs::cluster

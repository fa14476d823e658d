#include "fs/self_copy/local_contents.h"

namespace tierfs::fs {
namespace {

// A pause costs a landing up to a window's work, and a file that is opened again and again must still land.
constexpr Duration kPauseLandingEvery = std::chrono::seconds(10);

}  // namespace

GuardedFile LocateToGuard(metad::Namespace& names, InodeId id) {
  metad::Txn txn(names);
  const metad::Inode* inode = txn.Find(id);
  if (inode == nullptr || inode->scratch) return {};
  if (inode->names.empty()) return {.backing_path = inode->former ? txn.PathOf(*inode->former) : ""};
  return {.path = txn.PathOf(*inode), .backing_path = txn.BackingPathOf(*inode)};
}

uint64_t LocalContents::ExposedBytes() {
  const metad::LayoutLock lock(layout_->mutex);
  metad::Txn txn(names_);
  const metad::Inode* inode = txn.Find(layout_->id);
  return inode != nullptr && inode->published() ? layout_->base_size : 0;
}

Result<uint64_t> LocalContents::Size() {
  const metad::LayoutLock lock(layout_->mutex);
  return layout_->size;
}

Result<> LocalContents::Read(metad::Range range, const FileSystem::ReadSink& sink) {
  TRY(reader_.Read(*layout_, range, sink));
  return {};
}

Result<BackingFilePtr> LocalContents::OpenBackingFile() {
  metad::LayoutLock lock(layout_->mutex);
  if (layout_->reader && layout_->reader_stands_in) return Error{ESTALE};
  return bases_.BackingFile(*layout_, lock);
}

bool LocalContents::Shelter() {
  const metad::LayoutLock lock(layout_->mutex);
  if (!placement::AllUncached(*layout_, segment_bytes_).empty()) return false;
  layout_->sheltered = true;
  return true;
}

void LocalContents::FetchRest(uint64_t most_bytes) {
  metad::RangeSet missing;
  if (const metad::LayoutLock lock(layout_->mutex); !layout_->file_policy.bypass)
    missing = placement::AllUncached(*layout_, segment_bytes_);
  if (missing.bytes() > most_bytes) return;
  // If that fails, the file needs its lease the next time too.
  for (const metad::Range range : missing) std::ignore = Read(range, [](std::span<const iovec>) {});
}

bool LocalContents::ShelterCanLast() {
  if (const metad::LayoutLock lock(layout_->mutex); layout_->shelter_in_the_way) return false;
  return Shelter();
}

void LocalContents::Unshelter() {
  const metad::LayoutLock lock(layout_->mutex);
  layout_->sheltered = layout_->shelter_in_the_way = false;
}

void LocalContents::StandIn(BackingFilePtr copy) {
  const metad::LayoutLock lock(layout_->mutex);
  if (!copy && !layout_->reader_stands_in) return;
  layout_->reader_stands_in = copy != nullptr;
  layout_->reader_streams = false;
  std::swap(layout_->reader, copy);
  // A fetch that is under way may meet the truncation.
  ++layout_->base_version;
}

bool LocalContents::PauseLanding() {
  const metad::LayoutLock lock(layout_->mutex);
  metad::Txn txn(names_);
  const metad::Inode* inode = txn.Find(layout_->id);
  if (inode == nullptr || inode->intent.kind != metad::Intent::Kind::kWrite ||
      Clock::Now() < layout_->landing_pausable_at)
    return false;
  layout_->landing_pausable_at = Clock::Now() + kPauseLandingEvery;
  layout_->landing_paused = true;
  return true;
}

void LocalContents::ResumeLanding() {
  const metad::LayoutLock lock(layout_->mutex);
  layout_->landing_paused = false;
}

}  // namespace tierfs::fs

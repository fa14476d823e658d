#include "fs/local_contents.h"

namespace tierfs::fs {
namespace {

// A pause costs a landing up to a window's work, and a file that is opened again and again must still land.
constexpr Duration kPauseLandingEvery = std::chrono::seconds(10);

}  // namespace

GuardedFile LocateToGuard(placement::Engine& engine, NodeId id) {
  metad::Txn txn(engine.names);
  const metad::Node* node = txn.Find(id);
  if (node == nullptr || node->scratch) return {};
  if (node->names.empty()) return {.place = node->former ? txn.PathOf(*node->former) : ""};
  return {.path = txn.PathOf(*node), .place = txn.PlaceOf(*node)};
}

uint64_t LocalContents::ExposedBytes() {
  const metad::LayoutLock lock(layout_->mutex);
  metad::Txn txn(engine_.names);
  const metad::Node* node = txn.Find(layout_->id);
  return node != nullptr && node->published() ? layout_->base_size : 0;
}

Result<uint64_t> LocalContents::Size() {
  const metad::LayoutLock lock(layout_->mutex);
  return layout_->size;
}

Result<> LocalContents::Read(metad::Range range, const FileSystem::ReadSink& sink) {
  TRY(placement::Reader(engine_).Read(*layout_, range, sink));
  return {};
}

Result<BackingFilePtr> LocalContents::OpenBackingFile() {
  metad::LayoutLock lock(layout_->mutex);
  if (layout_->reader && layout_->reader_stands_in) return Error{ESTALE};
  return placement::Fetcher(engine_, *layout_).BackingFile(lock);
}

bool LocalContents::Shelter() {
  const uint64_t segment_bytes = engine_.hierarchy.segment_bytes();
  const metad::LayoutLock lock(layout_->mutex);
  const placement::Fetcher fetcher(engine_, *layout_);
  for (uint64_t index = 0; index * segment_bytes < layout_->base_size; ++index) {
    if (!fetcher.Uncached(index, {0, segment_bytes}).empty()) return false;
  }
  layout_->sheltered = true;
  return true;
}

void LocalContents::Unshelter() {
  const metad::LayoutLock lock(layout_->mutex);
  layout_->sheltered = false;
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
  metad::Txn txn(engine_.names);
  const metad::Node* node = txn.Find(layout_->id);
  if (node == nullptr || node->intent.kind != metad::Intent::Kind::kWrite ||
      Clock::now() < layout_->landing_pausable_at)
    return false;
  layout_->landing_pausable_at = Clock::now() + kPauseLandingEvery;
  layout_->landing_paused = true;
  return true;
}

void LocalContents::ResumeLanding() {
  const metad::LayoutLock lock(layout_->mutex);
  layout_->landing_paused = false;
}

}  // namespace tierfs::fs

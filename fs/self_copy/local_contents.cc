#include "fs/self_copy/local_contents.h"

#include "base/log.h"
#include "fs/core.h"

namespace tierfs::fs {
namespace {

// A pause costs a landing up to a window's work, and a file that is opened again and again must still land.
constexpr Duration kPauseLandingEvery = std::chrono::seconds(10);
// An open that meets a change is tried once more, at once, and must not meet another.
constexpr Duration kOpenRetriedWithin = std::chrono::milliseconds(50);

bool IsAllLanded(const Inode& inode) {
  return inode.is_file() && inode.published() && !inode.intent && inode.writers == 0 &&
         (inode.changes & metad::kData) == 0;
}

// A refresh drops what is cached of a young file, and takes someone else's change as seen by the job. So
// there is one only if the backing file is other than `known`, and has the size that was read.
void RefreshIfCopied(Core& core, const metad::Link& link, const metad::Validator& known) {
  const Result<std::optional<struct stat>> attr = core.engine.tree.Stat(link, /*fresh=*/true);
  if (!attr || !*attr) return;
  Inode found;
  found.backing_links = {link};
  found.validator = core.engine.tree.ValidatorOf(**attr);
  found.touched_at = Clock::Now();
  if (!found.validator.SameContents(known) && core.self_copies.IsFreshCopy(link, found))
    LogIfFailed(core.engine.reconciler.Refresh(link));
}

}  // namespace

void CatchUpWithSelfCopy(Core& core, const metad::Link& link) {
  if (!core.self_copies.needed() || !core.self_copies.WasJustRead(link)) return;
  metad::Validator known;
  {
    Txn txn(core.engine.names);
    const Inode* inode = txn.Find(txn.GetDentry(link).want);
    if (inode == nullptr || !inode->racy || inode->touched_at == Instant() || !IsAllLanded(*inode)) return;
    known = inode->validator;
  }
  RefreshIfCopied(core, link, known);
}

void CatchUpBeforeWriting(Core& core, InodeId id) {
  if (!core.self_copies.needed()) return;
  metad::Link link;
  metad::Validator known;
  {
    Txn txn(core.engine.names);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr || inode->names.empty() || !IsAllLanded(*inode) ||
        Clock::Now() < inode->touched_at + kOpenRetriedWithin)
      return;
    link = inode->names.front();
    known = inode->validator;
  }
  if (core.self_copies.WasJustRead(link)) RefreshIfCopied(core, link, known);
}

void CatchUpBeforeRemoving(Core& core, const metad::Link& link) {
  if (!core.self_copies.WasJustRead(link)) return;
  const metad::Dentry dentry = Txn(core.engine.names).GetDentry(link);
  // A move gives its copy the old mtime, so only the ctime may tell.
  if (dentry.have != metad::kNoFile && dentry.have == dentry.want) RefreshIfCopied(core, link, {});
}

GuardedFile LocateToGuard(placement::Engine& engine, InodeId id) {
  metad::Txn txn(engine.names);
  const metad::Inode* inode = txn.Find(id);
  if (inode == nullptr || inode->scratch) return {};
  if (inode->names.empty()) return {.backing_path = inode->former ? txn.PathOf(*inode->former) : ""};
  return {.path = txn.PathOf(*inode), .backing_path = txn.BackingPathOf(*inode)};
}

uint64_t LocalContents::ExposedBytes() {
  const metad::LayoutLock lock(layout_->mutex);
  metad::Txn txn(engine_.names);
  const metad::Inode* inode = txn.Find(layout_->id);
  return inode != nullptr && inode->published() ? layout_->base_size : 0;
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

void LocalContents::FetchRest(uint64_t most_bytes) {
  const uint64_t segment_bytes = engine_.hierarchy.segment_bytes();
  metad::RangeSet missing;
  {
    const metad::LayoutLock lock(layout_->mutex);
    if (layout_->file_policy.bypass) return;
    const placement::Fetcher fetcher(engine_, *layout_);
    for (uint64_t index = 0; index * segment_bytes < layout_->base_size; ++index) {
      for (const metad::Range range : fetcher.Uncached(index, {0, segment_bytes}))
        missing.Add(range.Shifted(index * segment_bytes));
      if (missing.bytes() > most_bytes) return;
    }
  }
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
  metad::Txn txn(engine_.names);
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

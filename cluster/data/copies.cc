#include "cluster/data/copies.h"

#include <fcntl.h>

#include "prefetch/prefetcher.h"

namespace tierfs::cluster {
namespace {

using prefetch::Event;

constexpr size_t kMostInUse = 1024;

// The names are on rank 0, so only what is within a file is foreseen.
class NoNames final : public prefetch::Files {
 public:
  Result<FileId> Lookup(const metad::Link& /*name*/) override { return Error{ENOTSUP}; }
  Result<std::vector<prefetch::Listing::Entry>> List(FileId /*directory*/) override { return Error{ENOTSUP}; }
  Result<LayoutPtr> Prepare(FileId /*file*/) override { return Error{ENOTSUP}; }
};

// The engine's cache has one reference, and the table of those in use another.
bool IsBeingRead(const LayoutPtr& layout) { return layout.use_count() > 2; }

}  // namespace

Copies::Copies(Holder& holder)
    : holder_(holder),
      engine_(holder.engine()),
      no_names_(std::make_unique<NoNames>()),
      prefetcher_(std::make_unique<prefetch::Prefetcher>(engine_, *no_names_)) {}

Copies::~Copies() = default;

void Copies::Drop(uint64_t layout) {
  in_use_.erase(layout);
  const Result<LayoutPtr> found = holder_.Find(layout);
  if (!found) return;
  const LayoutLock lock((*found)->mutex);
  engine_.buffer.DropAll(**found);
  engine_.hierarchy.Save(**found);
  engine_.layouts.Forget(layout);
}

void Copies::ForgetEvicted() {
  absl::erase_if(known_, [&](const auto& item) REQUIRES(mutex_) {
    const uint64_t id = item.second.layout;
    const Result<LayoutPtr> layout = holder_.Find(id);
    if (in_use_.contains(id) || (layout && !(LayoutLock((*layout)->mutex), (*layout)->segments.empty())))
      return false;
    Drop(id);
    return true;
  });
  forget_at_ = std::max(kFewKnown, 2 * known_.size());
}

std::pair<LayoutPtr, bool> Copies::Use(const Base& base) {
  const MutexLock lock(mutex_);
  if (known_.size() >= forget_at_) ForgetEvicted();
  Known& known = known_[base.file];
  // A newer copy will do: what has changed since is in extents that the asker's map has too.
  if (known.generation < base.generation) Drop(std::exchange(known.layout, 0));
  if (const auto used = in_use_.find(known.layout); used != in_use_.end()) {
    used->second.recent = true;
    return {used->second.layout, false};
  }
  const Result<LayoutPtr> found = holder_.Find(known.layout);
  const LayoutPtr layout = found ? *found : holder_.AddLayout(base.file_policy, base.size);
  if (!found) known = {base.generation, layout->id};
  in_use_[layout->id] = {layout};
  return {layout, true};
}

Result<> Copies::OpenBackingFile(Layout& layout, const Base& base) {
  if (const LayoutLock lock(layout.mutex); layout.reader) return {};
  auto file = std::make_shared<tiers::BackingFile>(TRY(holder_.OpenBase(base, O_RDONLY)));
  // What to read ahead is decided here, where the pattern is known.
  if (base.predicts) posix_fadvise(file->fd(), 0, 0, POSIX_FADV_RANDOM);
  const LayoutLock lock(layout.mutex);
  if (!layout.reader) std::swap(layout.reader, file);
  return {};
}

Result<LayoutPtr> Copies::Open(const Base& base) {
  LayoutPtr layout = Use(base).first;
  TRY(OpenBackingFile(*layout, base));
  return layout;
}

Result<Payload> Copies::Read(const Wanted& wanted) {
  const Base& base = wanted.base;
  const uint64_t window_bytes = kWindowSegments * holder_.segment_bytes();
  const auto [layout, is_new] = Use(base);
  // The next window may have another home, so no forecast reaches into it.
  Event event{.backed = true,
              .predicts = base.predicts,
              .reader = wanted.reader,
              .file = layout->id,
              .file_bytes = std::min(base.size, RoundUp(wanted.range.end, window_bytes)),
              .range = wanted.range};
  if (is_new) {
    const bool cold =
        (LayoutLock(layout->mutex), layout->segments.size() * holder_.segment_bytes() < base.size);
    if (cold) TRY(OpenBackingFile(*layout, base));
    Event open = event;
    open.kind = Event::Kind::kOpen;
    open.cold = cold;
    prefetcher_->Note(open);
  }
  prefetcher_->Note(event);
  engine_.activity.Note(wanted.range.size());
  bool plain = false;
  Result<Payload> read = holder_.Lend(*layout, wanted.range, &plain);
  // The engine has no names, so without a descriptor it finds no backing file.
  if (read.code() == ESTALE) {
    TRY(OpenBackingFile(*layout, base));
    read = holder_.Lend(*layout, wanted.range, &plain);
  }
  prefetcher_->NoteOutcome(layout->id, plain);
  if (is_new) {
    if ((MutexLock(mutex_), in_use_.size() > kMostInUse)) CloseIdle();
  }
  return read;
}

LayoutPtr Copies::Find(FileId file) {
  const MutexLock lock(mutex_);
  const auto known = known_.find(file);
  const Result<LayoutPtr> layout = holder_.Find(known == known_.end() ? 0 : known->second.layout);
  return layout ? *layout : nullptr;
}

std::shared_ptr<tiers::BackingFile> Copies::EndUse(Layout& layout) {
  prefetcher_->Note({.kind = Event::Kind::kLastClose, .file = layout.id});
  const LayoutLock lock(layout.mutex);
  engine_.hierarchy.Save(layout);
  return std::move(layout.reader);
}

void Copies::Close(FileId file) {
  MutexLock lock(mutex_);
  const auto known = known_.find(file);
  const auto used = known == known_.end() ? in_use_.end() : in_use_.find(known->second.layout);
  if (used == in_use_.end()) return;
  const std::shared_ptr<tiers::BackingFile> closing = EndUse(*used->second.layout);
  // A read that was asked for ahead may open it again, and CloseIdle then has to find it.
  if (!IsBeingRead(used->second.layout)) in_use_.erase(used);
  lock.unlock();
  if (closing) AboutToBlock();
}

void Copies::CloseIdle() {
  std::vector<std::shared_ptr<tiers::BackingFile>> closing;
  const MutexLock lock(mutex_);
  absl::erase_if(in_use_, [&](auto& item) {
    if (std::exchange(item.second.recent, false) || IsBeingRead(item.second.layout)) return false;
    closing.push_back(EndUse(*item.second.layout));
    return true;
  });
}

}  // namespace tierfs::cluster

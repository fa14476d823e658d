#include "cluster/data/copies.h"

#include <fcntl.h>

#include "prefetch/announcer.h"
#include "prefetch/prefetcher.h"

namespace tierfs::cluster {
namespace {

using prefetch::Event;

constexpr size_t kMostInUse = 1024;

// The engine's cache has one reference, and the table of those in use another.
bool IsBeingRead(const LayoutPtr& layout) { return layout.use_count() > 2; }

}  // namespace

class Copies::FilesOnRankZero final : public prefetch::Files {
 public:
  FilesOnRankZero(RpcEndpoint& rpc, Copies& copies) : rpc_(rpc), copies_(copies) {}

  Result<FileId> Lookup(const metad::Link& name) override {
    return Call(rpc_, kNamesRank, kLookUpAhead, name);
  }

  metad::Link NameOf(FileId file) override {
    const Result<metad::Link> name = Call(rpc_, kNamesRank, kNameOf, file);
    return name ? *name : metad::Link();
  }

  Result<std::vector<prefetch::Listing::Entry>> List(FileId directory) override {
    return Call(rpc_, kNamesRank, kListAhead, directory);
  }

  Result<LayoutPtr> Prepare(FileId file) override {
    const Base base = TRY(Call(rpc_, kNamesRank, kBaseOf, file));
    if (!base.predicts || base.size == 0) return Error{EINVAL};
    // Otherwise its home has it, or will fetch it.
    if (TRY(Call(rpc_, OwnerOf(file, rpc_.size()), kHomeOf, file, 0, rpc_.rank())) != rpc_.rank())
      return Error{EREMOTE};
    return copies_.Open(base);
  }

 private:
  RpcEndpoint& rpc_;
  Copies& copies_;
};

Copies::Copies(RpcEndpoint& rpc, Holder& holder)
    : holder_(holder),
      engine_(holder.engine()),
      files_(std::make_unique<FilesOnRankZero>(rpc, *this)),
      prefetcher_(std::make_unique<prefetch::Prefetcher>(engine_, *files_)),
      announcer_(std::make_unique<prefetch::Announcer>(
          engine_.hierarchy, engine_.layouts, engine_.tree.speed, placement::Loader(engine_),
          [this, &rpc](FileId file) -> Result<LayoutPtr> {
            return Open(TRY(Call(rpc, kNamesRank, kBaseOf, file)));
          })),
      service_(rpc) {
  service_.On(kCloseBase, this, &Copies::Close);
  service_.On(kAnnounce, announcer_.get(), &prefetch::Announcer::Add);
  service_.On(kWithdraw, [this](uint64_t plan) {
    announcer_->Withdraw(plan);
    return Nothing();
  });
}

Copies::~Copies() = default;

Result<Copies::InUse*> Copies::Use(const Base& base) {
  const LayoutPtr layout = TRY(engine_.layouts.FindOrAdd(base.file, base.size));
  const auto [found, is_new] = in_use_.try_emplace(base.file, InUse{layout, base});
  InUse& used = found->second;
  used.recent = true;
  // A newer copy will do: what has changed since is in extents that the asker's map has too.
  if (!is_new && base.generation < used.base.generation) return &used;
  const bool renewed = is_new || base.generation > used.base.generation;
  used.base = base;
  if (!renewed) return &used;
  const LayoutLock lock(layout->mutex);
  if (layout->epoch < base.generation) {
    engine_.buffer.DropClean(*layout);
    layout->epoch = base.generation;
    layout->size = layout->base_size = base.size;
    layout->unsaved = true;
    layout->reader.reset();
    used.read = false;
  }
  engine_.buffer.SetFilePolicy(*layout, holder_.Adapt(base.file_policy, base.file));
  engine_.hierarchy.Save(*layout);
  return &used;
}

// ESTALE if all that is known of its base is older than the copy.
Result<> Copies::OpenBackingFile(Layout& layout) {
  if (const LayoutLock lock(layout.mutex); layout.reader) return {};
  const Base base = (MutexLock(mutex_), in_use_.at(layout.id).base);
  auto file = std::make_shared<tiers::BackingFile>(TRY(holder_.OpenBase(base, O_RDONLY)));
  // What to read ahead is decided here, where the pattern is known.
  if (base.predicts) posix_fadvise(file->fd(), 0, 0, POSIX_FADV_RANDOM);
  const LayoutLock lock(layout.mutex);
  if (layout.epoch != base.generation) return Error{ESTALE};
  if (!layout.reader) std::swap(layout.reader, file);
  return {};
}

Result<LayoutPtr> Copies::Open(const Base& base) {
  MutexLock lock(mutex_);
  LayoutPtr layout = TRY(Use(base))->layout;
  const bool too_many = in_use_.size() > kMostInUse;
  lock.unlock();
  if (too_many) CloseIdle();
  if (!(LayoutLock(layout->mutex), holder_.HoldsAllOf(*layout))) TRY(OpenBackingFile(*layout));
  return layout;
}

Result<Payload> Copies::Read(const Wanted& wanted) {
  const Base& base = wanted.base;
  const uint64_t window_bytes = kWindowSegments * holder_.segment_bytes();
  MutexLock lock(mutex_);
  InUse& used = *TRY(Use(base));
  const LayoutPtr layout = used.layout;
  const bool is_first = !std::exchange(used.read, true);
  const bool too_many = is_first && in_use_.size() > kMostInUse;
  lock.unlock();
  // The next window may have another home, so no forecast reaches into it.
  Event event{.backed = true,
              .predicts = base.predicts,
              .reader = wanted.reader,
              .file = base.file,
              .file_bytes = std::min(base.size, RoundUp(wanted.range.end, window_bytes)),
              .range = wanted.range};
  if (is_first) {
    Event open = event;
    open.kind = Event::Kind::kOpen;
    open.cold = (LayoutLock(layout->mutex), layout->segments.size() * holder_.segment_bytes() < base.size);
    open.predicts = open.predicts && !announcer_->Expects(base.file);
    if (open.cold) TRY(OpenBackingFile(*layout));
    prefetcher_->Note(open);
  }
  // There is nothing to guess about a read that was announced.
  if (announcer_->NoteRead(base.file, wanted.range)) event.predicts = false;
  prefetcher_->Note(event);
  engine_.activity.Note(wanted.range.size());

  bool plain = false;
  Result<Payload> read = holder_.Lend(*layout, wanted.range, &plain);
  // The engine has no names, so without a descriptor it finds no backing file.
  if (read.code() == ESTALE) {
    TRY(OpenBackingFile(*layout));
    read = holder_.Lend(*layout, wanted.range, &plain);
  }
  prefetcher_->NoteOutcome(base.file, plain);
  if (too_many) CloseIdle();
  return read;
}

LayoutPtr Copies::Find(const Base& base) {
  const Result<LayoutPtr> layout = holder_.Find(base.file);
  return layout && (LayoutLock((*layout)->mutex), (*layout)->epoch == base.generation) ? *layout : nullptr;
}

void Copies::NoteRead(FileId file, uint32_t reader, Range range, uint64_t file_bytes) {
  announcer_->NoteRead(file, range);
  prefetcher_->Note(
      {.backed = true, .reader = reader, .file = file, .file_bytes = file_bytes, .range = range});
}

void Copies::NoteListing(FileId directory) {
  prefetcher_->Note({.kind = Event::Kind::kListing, .file = directory});
}

std::shared_ptr<tiers::BackingFile> Copies::EndUse(const InUse& used) {
  Layout& layout = *used.layout;
  if (used.read) prefetcher_->Note({.kind = Event::Kind::kLastClose, .file = layout.id});
  const LayoutLock lock(layout.mutex);
  engine_.hierarchy.Save(layout);
  return std::move(layout.reader);
}

Nothing Copies::Close(FileId file) {
  MutexLock lock(mutex_);
  const auto used = in_use_.find(file);
  if (used == in_use_.end()) return {};
  const std::shared_ptr<tiers::BackingFile> closing = EndUse(used->second);
  used->second.read = false;
  // A read that was asked for ahead may open it again, and CloseIdle then has to find it.
  if (!IsBeingRead(used->second.layout)) in_use_.erase(used);
  lock.unlock();
  if (closing) AboutToBlock();
  return {};
}

void Copies::CloseIdle() {
  std::vector<std::shared_ptr<tiers::BackingFile>> closing;
  const MutexLock lock(mutex_);
  absl::erase_if(in_use_, [&](auto& item) {
    if (std::exchange(item.second.recent, false) || IsBeingRead(item.second.layout)) return false;
    closing.push_back(EndUse(item.second));
    return true;
  });
}

}  // namespace tierfs::cluster

#include "fs/steering/prefetching.h"

#include <fcntl.h>

#include "fs/core.h"
#include "prefetch/announcer.h"
#include "prefetch/prefetcher.h"

namespace tierfs::fs {
namespace {

using prefetch::Event;

class CoreFiles final : public prefetch::Files {
 public:
  explicit CoreFiles(Core& core) : core_(core) {}

  Result<InodeId> Lookup(const metad::Link& name) override {
    TRY(core_.explorer.Learn(name));
    const InodeId inode = Txn(core_.engine.names).GetDentry(name).want;
    if (inode == metad::kNoFile) return Error{ENOENT};
    return inode;
  }

  metad::Link NameOf(InodeId file) override {
    Txn txn(core_.engine.names);
    const Inode* inode = txn.Find(file);
    return inode == nullptr || inode->names.empty() ? metad::Link() : inode->names.back();
  }

  // Names that have not landed are left out: there is nothing to fetch for them.
  Result<std::vector<prefetch::Listing::Entry>> List(InodeId directory) override {
    const ListingPtr listing = TRY(core_.listings.Get(directory));
    std::vector<prefetch::Listing::Entry> entries;
    for (const Listing::Item& item : listing->items) {
      // Some file systems give no type.
      if (S_ISREG(item.type) || S_ISDIR(item.type) || item.type == 0)
        entries.push_back({item.name, S_ISDIR(item.type)});
    }
    return entries;
  }

  Result<metad::LayoutPtr> Prepare(InodeId file) override {
    {
      Txn txn(core_.engine.names);
      const Inode* inode = TRY(Core::Current(txn, file));
      if (!inode->is_file() || !Predicts(core_.engine.PolicyFor(txn, *inode))) return Error{EINVAL};
    }
    return core_.CurrentLayout(file);
  }

  static bool Predicts(const placement::FilePolicy& file_policy) {
    return file_policy.prefetch && file_policy.mode != placement::Mode::kBypass;
  }

 private:
  Core& core_;
};

// A guess, from the number of segments and the first of them.
bool IsCold(const Layout& layout, uint64_t segment_bytes) {
  return layout.segments.size() * segment_bytes < layout.base_size ||
         layout.segments.begin()->second.live.tier > 0;
}

Event EventOf(const OpenFile& file, Event::Kind kind) {
  return {.kind = kind,
          .backed = file.subject.backed,
          .predicts = file.subject.predicts,
          .reader = static_cast<uint32_t>(file.subject.reader),
          .file = file.inode,
          .file_bytes = file.subject.bytes};
}

}  // namespace

Prefetching::Prefetching(Core& core)
    : core_(core),
      files_(std::make_unique<CoreFiles>(core)),
      prefetcher_(std::make_unique<prefetch::Prefetcher>(core.engine, *files_)),
      announcer_(std::make_unique<prefetch::Announcer>(
          core.engine.hierarchy, core.engine.layouts, core.engine.tree.speed, placement::Loader(core.engine),
          [&core](InodeId file) { return core.CurrentLayout(file); })) {
  core.engine.hierarchy.on_capacity = [this] { prefetcher_->Note({.kind = Event::Kind::kCapacity}); };
  core.watcher.OnChange([this](InodeId inode) { NoteChange(inode); });
}

Prefetching::~Prefetching() {
  core_.watcher.OnChange({});
  announcer_.reset();
  prefetcher_.reset();
  core_.engine.hierarchy.on_capacity = {};
}

void Prefetching::NoteOpen(OpenFile& file, pid_t reader, int flags) {
  const Layout& layout = *file.layout;
  // The kernel also reads through a write-only descriptor, to fill the pages that are written in part.
  const bool reads = (flags & O_ACCMODE) != O_WRONLY;
  // Over many nodes, the node that fetches the bytes predicts.
  const bool backed = (flags & O_TRUNC) == 0 && layout.base_size > 0 && core_.engine.hierarchy.far == nullptr;
  file.subject = {.reader = reader,
                  .bytes = backed ? layout.size : 0,
                  .backed = backed,
                  .predicts = reads && CoreFiles::Predicts(file.file_policy),
                  .audited = reads && backed};
  if (!file.subject.audited) return;
  Event event = EventOf(file, Event::Kind::kOpen);
  event.cold = IsCold(layout, core_.engine.hierarchy.segment_bytes());
  event.predicts = event.predicts && !announcer_->Expects(file.inode);
  prefetcher_->Note(event);
}

void Prefetching::NoteRead(OpenFile& file, metad::Range range) {
  std::atomic_ref(file.subject.audited).store(true, std::memory_order_relaxed);
  Event event = EventOf(file, Event::Kind::kRead);
  event.range = range;
  // There is nothing to guess about a read that was announced.
  if (announcer_->NoteRead(file.inode, range)) event.predicts = false;
  if (range.end > event.file_bytes) {
    const LayoutLock lock(file.layout->mutex);
    event.file_bytes = file.layout->size;
  }
  prefetcher_->Note(event);
}

void Prefetching::NoteOutcome(InodeId inode, bool plain_hit) { prefetcher_->NoteOutcome(inode, plain_hit); }

void Prefetching::NoteWrite(InodeId inode, metad::Range range) {
  if (prefetcher_->has_orders())
    prefetcher_->Note({.kind = Event::Kind::kWrite, .file = inode, .range = range});
}

void Prefetching::NoteLastClose(const OpenFile& file) {
  if (file.subject.audited) prefetcher_->Note({.kind = Event::Kind::kLastClose, .file = file.inode});
}

void Prefetching::NoteListing(InodeId directory) {
  prefetcher_->Note({.kind = Event::Kind::kListing, .file = directory});
}

void Prefetching::NoteChange(InodeId inode) {
  prefetcher_->Note({.kind = Event::Kind::kChange, .file = inode});
}

}  // namespace tierfs::fs

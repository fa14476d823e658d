#include "fs/steering/prefetching.h"

#include <fcntl.h>

#include "fs/client/open_file.h"
#include "fs/coherence/watcher.h"
#include "prefetch/announcer.h"
#include "prefetch/prefetcher.h"

namespace tierfs::fs {
namespace {

using prefetch::Event;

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

Prefetching::Prefetching(placement::Hierarchy& hierarchy, Watcher& watcher, prefetch::Prefetcher& prefetcher,
                         prefetch::Announcer& announcer)
    : hierarchy_(hierarchy), watcher_(watcher), prefetcher_(prefetcher), announcer_(announcer) {
  hierarchy.OnCapacity([this] { prefetcher_.Note({.kind = Event::Kind::kCapacity}); });
  watcher.OnChange([this](InodeId inode) { NoteChange(inode); });
}

Prefetching::~Prefetching() {
  watcher_.OnChange({});
  hierarchy_.OnCapacity({});
}

void Prefetching::NoteOpen(OpenFile& file, pid_t reader, int flags) {
  const Layout& layout = *file.layout;
  // The kernel also reads through a write-only descriptor, to fill the pages that are written in part.
  const bool reads = (flags & O_ACCMODE) != O_WRONLY;
  // Over many nodes, the node that fetches the bytes predicts.
  const bool backed = (flags & O_TRUNC) == 0 && layout.base_size > 0 && hierarchy_.far == nullptr;
  file.subject = {.reader = reader,
                  .bytes = backed ? layout.size : 0,
                  .backed = backed,
                  .predicts = reads && Predicts(file.file_policy),
                  .audited = reads && backed};
  if (!file.subject.audited) return;
  Event event = EventOf(file, Event::Kind::kOpen);
  event.cold = IsCold(layout, hierarchy_.segment_bytes());
  event.predicts = event.predicts && !announcer_.Expects(file.inode);
  prefetcher_.Note(event);
}

void Prefetching::NoteRead(OpenFile& file, metad::Range range) {
  std::atomic_ref(file.subject.audited).store(true, std::memory_order_relaxed);
  Event event = EventOf(file, Event::Kind::kRead);
  event.range = range;
  // There is nothing to guess about a read that was announced.
  if (announcer_.NoteRead(file.inode, range)) event.predicts = false;
  if (range.end > event.file_bytes) {
    const LayoutLock lock(file.layout->mutex);
    event.file_bytes = file.layout->size;
  }
  prefetcher_.Note(event);
}

void Prefetching::NoteOutcome(InodeId inode, bool plain_hit) { prefetcher_.NoteOutcome(inode, plain_hit); }

void Prefetching::NoteWrite(InodeId inode, metad::Range range) {
  if (prefetcher_.has_orders())
    prefetcher_.Note({.kind = Event::Kind::kWrite, .file = inode, .range = range});
}

void Prefetching::NoteLastClose(const OpenFile& file) {
  if (file.subject.audited) prefetcher_.Note({.kind = Event::Kind::kLastClose, .file = file.inode});
}

void Prefetching::NoteListing(InodeId directory) {
  prefetcher_.Note({.kind = Event::Kind::kListing, .file = directory});
}

void Prefetching::NoteChange(InodeId inode) {
  prefetcher_.Note({.kind = Event::Kind::kChange, .file = inode});
}

}  // namespace tierfs::fs

#include "placement/reading/base_reader.h"

#include <fcntl.h>

#include "base/meter/request.h"
#include "tiers/io/posix_io.h"

namespace tierfs::placement {

RangeSet Uncached(const Layout& layout, uint64_t segment_bytes, uint64_t index, Range range) {
  const uint64_t base = index * segment_bytes;
  RangeSet uncached(range.Within({0, layout.base_size - std::min(layout.base_size, base)}));
  if (uncached.empty()) return uncached;
  if (const auto held = layout.segments.find(index); held != layout.segments.end()) {
    const RangeSet& valid = held->second.live.valid;
    if (valid.count() == 1 && valid.Span().Contains(uncached.Span())) return {};
    uncached.Remove(valid);
  }
  for (const RangeSet* absent : {&layout.holes, &layout.lost}) {
    if (absent->empty()) continue;
    for (const Range hole : absent->Within(range.Shifted(base)))
      uncached.Remove({hole.begin - base, hole.end - base});
  }
  return uncached;
}

RangeSet AllUncached(const Layout& layout, uint64_t segment_bytes) {
  RangeSet uncached({0, layout.base_size});
  uncached.Remove(layout.holes);
  uncached.Remove(layout.lost);
  for (const auto& [index, segment] : layout.segments) {
    for (const Range range : segment.live.valid) uncached.Remove(range.Shifted(index * segment_bytes));
  }
  for (const metad::Extent& extent : layout.far.extents.Dirty()) uncached.Remove(extent.range);
  return uncached;
}

Result<> BaseReader::Read(Layout& layout, LayoutLock& lock, std::span<tiers::IoRequest> requests) {
  const meter::Waiting waiting(meter::Cause::kBackingRead);
  std::shared_ptr<tiers::BackingFile> file = TRY(BackingFile(layout, lock));
  const bool streaming = layout.read_run.streaming();
  const bool was_streaming = std::exchange(layout.reader_streams, streaming);
  lock.unlock();
  if (streaming != was_streaming && settings_.prefetch)
    posix_fadvise(file->fd(), 0, 0, streaming ? POSIX_FADV_SEQUENTIAL : POSIX_FADV_RANDOM);
  uint64_t bytes = 0;
  for (tiers::IoRequest& request : requests) {
    request = file->Aim(request);
    bytes += request.size;
  }
  const Instant start = Clock::Now();
  // A thread that need not wait need not hand its duty on, which costs as much as the copy does.
  while (streaming && !requests.empty()) {
    tiers::IoRequest& first = requests.front();
    const size_t cached = tiers::ReadCached(first);
    first.offset += cached;
    first.data += cached;
    first.size -= cached;
    if (first.size > 0) break;
    requests = requests.subspan(1);
  }
  Result<> read = tiers::TransferAll(tree_.engine(), requests);
  if (read) {
    tree_.speed.Observe(bytes, Seconds(Clock::Now() - start));
    tree_.read_bytes += bytes;
  }
  file.reset();  // Closing it may wait.
  lock.lock();
  if (read.code() == ENODATA || read.code() == ENOENT)
    return Error{ESTALE, "read a file that was changed outside"};
  return read;
}

Result<std::shared_ptr<tiers::BackingFile>> BaseReader::BackingFile(Layout& layout, LayoutLock& lock) {
  if (layout.reader) return layout.reader;
  const uint64_t reshapes = layout.reshapes;
  lock.unlock();
  std::shared_ptr<tiers::BackingFile> file;
  struct stat attr{};
  const Result<> opened =
      tree_.WithBackingLink(layout.id, [&](const auto& dir, const std::string& name) -> Result<> {
        file = std::make_shared<tiers::BackingFile>(TRY(tree_.OpenFile(dir, name, O_RDONLY)));
        attr = TRY(file->Stat());
        // What to read ahead is decided here, where the pattern is known.
        if (settings_.prefetch) posix_fadvise(file->fd(), 0, 0, POSIX_FADV_RANDOM);
        return {};
      });
  lock.lock();

  Txn txn(names_);
  Inode* inode = TRY(txn.Get(layout.id));
  if (opened && attr.st_ino == inode->validator.ino) {
    if (layout.reshapes == reshapes && !layout.reader && layout.holds > 0) {
      layout.reader = file;
      layout.reader_stands_in = false;
    }
    layout.reader_streams = false;
    if (!inode->intent && !tree_.ValidatorOf(attr).SameContents(inode->validator))
      inode->checked_at = metad::kInDoubt;
    return file;
  }
  inode->checked_at = metad::kInDoubt;
  if (opened || opened.code() == ENOENT) return Error{ESTALE, "read a file that was replaced outside"};
  return opened.error();
}

}  // namespace tierfs::placement

#include "placement/reading/fetcher.h"

#include <fcntl.h>

#include <algorithm>

#include "base/meter/request.h"
#include "tiers/io/posix_io.h"

namespace tierfs::placement {

RangeSet Fetcher::Uncached(uint64_t index, Range range) const {
  const uint64_t base = index * engine_.hierarchy.segment_bytes();
  RangeSet uncached(range.Within({0, layout_.base_size - std::min(layout_.base_size, base)}));
  if (uncached.empty()) return uncached;
  if (const auto held = layout_.segments.find(index); held != layout_.segments.end()) {
    uncached.Remove(held->second.live.valid);
  }
  for (const RangeSet* absent : {&layout_.holes, &layout_.lost}) {
    for (const Range hole : absent->Within(range.Shifted(base)))
      uncached.Remove({hole.begin - base, hole.end - base});
  }
  return uncached;
}

RangeSet Fetcher::OnTheirWay(uint64_t index, const RangeSet& ranges) const {
  const uint64_t base = index * engine_.hierarchy.segment_bytes();
  RangeSet coming;
  for (const Range wanted : ranges) {
    for (const Range range : layout_.fetching.Within(wanted.Shifted(base))) {
      coming.Add({range.begin - base, range.end - base});
    }
  }
  return coming;
}

void Fetcher::Claim(uint64_t index, RangeSet ranges) {
  ranges.Remove(OnTheirWay(index, ranges));
  for (const Range range : ranges) claimed_.Add(range.Shifted(index * engine_.hierarchy.segment_bytes()));
  layout_.fetching.Add(claimed_);
}

void Fetcher::Unclaim() {
  if (claimed_.empty()) return;
  layout_.fetching.Remove(std::exchange(claimed_, {}));
  if (layout_.awaiting_fetches > 0) engine_.fetched.NotifyAll();
}

Result<> Fetcher::Wait(LayoutLock& lock) {
  constexpr Duration kCheckInterruptEvery = std::chrono::milliseconds(100);
  AboutToBlock();
  const meter::Waiting waiting(meter::Cause::kBackingRead);
  if (Interrupted()) return Error{EINTR};
  ++layout_.awaiting_fetches;
  engine_.fetched.WaitFor(lock, kCheckInterruptEvery);
  --layout_.awaiting_fetches;
  return {};
}

Result<> Fetcher::Read(LayoutLock& lock, std::span<tiers::IoRequest> requests) {
  const meter::Waiting waiting(meter::Cause::kBackingRead);
  std::shared_ptr<tiers::BackingFile> file = TRY(BackingFile(lock));
  const bool streaming = layout_.read_run.streaming();
  const bool was_streaming = std::exchange(layout_.reader_streams, streaming);
  lock.unlock();
  if (streaming != was_streaming && engine_.settings.prefetch)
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
  Result<> read = tiers::TransferAll(engine_.tree.engine(), requests);
  if (read) {
    engine_.tree.speed.Observe(bytes, Seconds(Clock::Now() - start));
    engine_.tree.read_bytes += bytes;
  }
  file.reset();  // Closing it may wait.
  lock.lock();
  if (read.code() == ENODATA || read.code() == ENOENT)
    return Error{ESTALE, "read a file that was changed outside"};
  return read;
}

Result<std::shared_ptr<tiers::BackingFile>> Fetcher::BackingFile(LayoutLock& lock) {
  if (layout_.reader) return layout_.reader;
  const uint64_t reshapes = layout_.reshapes;
  lock.unlock();
  std::shared_ptr<tiers::BackingFile> file;
  struct stat attr{};
  const Result<> opened =
      engine_.tree.WithBackingLink(layout_.id, [&](const auto& dir, const std::string& name) -> Result<> {
        file = std::make_shared<tiers::BackingFile>(TRY(engine_.tree.OpenFile(dir, name, O_RDONLY)));
        attr = TRY(file->Stat());
        // What to read ahead is decided here, where the pattern is known.
        if (engine_.settings.prefetch) posix_fadvise(file->fd(), 0, 0, POSIX_FADV_RANDOM);
        return {};
      });
  lock.lock();

  Txn txn(engine_.names);
  Inode* inode = TRY(txn.Get(layout_.id));
  if (opened && attr.st_ino == inode->validator.ino) {
    if (layout_.reshapes == reshapes && !layout_.reader && layout_.holds > 0) {
      layout_.reader = file;
      layout_.reader_stands_in = false;
    }
    layout_.reader_streams = false;
    if (!inode->intent && !engine_.tree.ValidatorOf(attr).SameContents(inode->validator))
      inode->checked_at = metad::kInDoubt;
    return file;
  }
  inode->checked_at = metad::kInDoubt;
  if (opened || opened.code() == ENOENT) return Error{ESTALE, "read a file that was replaced outside"};
  return opened.error();
}

}  // namespace tierfs::placement

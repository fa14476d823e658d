#include "cluster/client/pages.h"

#include "base/log.h"

namespace tierfs::cluster {
namespace {

constexpr uint64_t kMostOriginalBytes = 128 * kMiB;
// Each run becomes an extent, and numbers that are stored over others often leave a byte as it was.
constexpr size_t kMostRunsUnpadded = 16;

}  // namespace

Pages::Pages(RpcEndpoint& rpc, Drafts& drafts, uint64_t segment_bytes)
    : rpc_(rpc), drafts_(drafts), segment_bytes_(segment_bytes), service_(rpc) {
  service_.On(kRefreshPages, this, &Pages::Refresh);
}

void Pages::SetKernel(fs::KernelPages* kernel) {
  const std::lock_guard lock(kernel_mutex_);
  kernel_ = kernel;
}

void Pages::GrowTo(FileId file, uint64_t size) {
  const std::shared_lock lock(kernel_mutex_);
  if (kernel_ != nullptr && size > 0) kernel_->GrowTo(file, size);
}

void Pages::CatchUp(const fs::Entry& entry) {
  if (ShownOf(entry.inode) != KeyOf(entry)) GrowTo(entry.inode, entry.attr.st_size);
}

void Pages::CountCut(FileId file, int step) {
  const MutexLock lock(mutex_);
  cuts_[file] += step;
  if (cuts_[file] == 0) cuts_.erase(file);
}

Result<bool> Pages::BeginRead(Draft& draft) {
  if (!draft.pages.known_to_rank_0) {
    draft.pages.used = true;
    if (TRY(Call(rpc_, kNamesRank, kUsePages, draft.file, rpc_.rank()))) draft.pages.watched = true;
    draft.pages.known_to_rank_0 = true;
  }
  // When that begins to hold, the pages that were read before are dropped.
  const MutexLock lock(draft.mutex);
  return !draft.writers.empty() && !draft.alone;
}

Result<> Pages::WriteRuns(Draft& draft, std::span<const Range> runs, uint64_t offset, Bytes data) {
  for (const Range run : runs)
    TRY(drafts_.Write(draft, run.begin, data.subspan(run.begin - offset, run.size())));
  return {};
}

Result<> Pages::WritePadded(Draft& draft, std::span<const Range> runs, uint64_t offset, Bytes data) {
  if (runs.size() <= kMostRunsUnpadded) return WriteRuns(draft, runs, offset, data);
  const Range span{runs.front().begin, runs.back().end};
  const Result<> padded =
      drafts_.WritePadded(draft, span.begin, data.subspan(span.begin - offset, span.size()));
  if (padded) return {};
  if (padded.code() != EAGAIN || span.size() <= kPageBytes) return WriteRuns(draft, runs, offset, data);
  // The other node's bytes are often at one end only.
  TRY(WritePadded(draft, runs.first(runs.size() / 2), offset, data));
  return WritePadded(draft, runs.subspan(runs.size() / 2), offset, data);
}

Result<> Pages::WriteBack(Draft& draft, uint64_t offset, Bytes data) {
  const std::shared_lock writing(draft.pages.writing_back);
  Result<> written;
  ForEachSegmentOf({offset, offset + data.size()}, segment_bytes_, [&](Range range) {
    if (!written) return;
    const auto [runs, current] =
        draft.pages.originals.Exchange(range.begin, data.subspan(range.begin - offset, range.size()));
    written = current ? WritePadded(draft, runs, offset, data) : WriteRuns(draft, runs, offset, data);
  });
  return written;
}

void Pages::Drop(Draft& draft, Range range) {
  if (!draft.pages.used || range.empty()) return;
  AboutToBlock();
  const uint64_t mark = draft.pages.originals.Mark();
  if (const std::shared_lock lock(kernel_mutex_); kernel_ != nullptr)
    kernel_->Drop(draft.file, range.begin, range.end);
  const std::lock_guard lock(draft.pages.writing_back);
  draft.pages.originals.Retire(range, mark);
}

void Pages::Collect(Draft& draft) {
  if (!draft.pages.used) return;
  if ((MutexLock(draft.mutex), !draft.writers.empty())) Drop(draft, Range::From(0));
}

Result<> Pages::Refresh(FileId file, const PageNews& news) {
  const DraftPtr draft = drafts_.Find(file);
  if (draft) draft->pages.watched = true;
  // Two nodes that truncate at once would each wait for the other's pages.
  const bool is_being_cut = (MutexLock(mutex_), cuts_.contains(file));
  if (draft && news.of_truncation && is_being_cut) {
    draft->pages.Defer(news.grown_to);
  } else {
    if (draft) news.of_open ? Collect(*draft) : Drop(*draft, news.stale);
    // Only now, or the zeros after the old end would pass for data.
    GrowTo(file, news.grown_to);
  }
  // Pages without originals were written whole, and must go before what other nodes write next.
  return draft && draft->pages.written ? drafts_.Publish(*draft) : Result<>();
}

Result<> Pages::Spread(Draft& draft) {
  if (draft.pages.overdue.exchange(false)) {
    Drop(draft, Range::From(0));
    GrowTo(draft.file, draft.pages.overdue_size.exchange(0));
  }
  uint64_t change = draft.pages.unspread;
  if (change == 0) return {};
  TRY(Call(rpc_, kNamesRank, kSpread, draft.file, rpc_.rank(), change));
  draft.pages.unspread.compare_exchange_strong(change, 0);
  return {};
}

void Pages::Tidy() {
  const std::vector<DraftPtr> drafts = drafts_.All();
  uint64_t bytes = 0;
  for (const DraftPtr& draft : drafts) {
    LogIfFailed(Spread(*draft));
    if (const std::unique_lock idle(draft->pages.writing_back, std::try_to_lock); idle)
      draft->pages.originals.Sweep();
    bytes += draft->pages.originals.bytes();
    if (bytes <= kMostOriginalBytes) continue;
    bytes -= std::min(bytes, draft->pages.originals.bytes());
    Drop(*draft, Range::From(0));
  }
}

}  // namespace tierfs::cluster

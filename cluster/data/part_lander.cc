#include "cluster/data/part_lander.h"

#include <fcntl.h>

#include "base/env/mutex.h"
#include "base/env/parallel.h"
#include "base/env/throttle.h"
#include "placement/policies/pacing.h"

namespace tierfs::cluster {
namespace {

constexpr Duration kProgressEvery = std::chrono::milliseconds(250);
// O_DIRECT pays only for large writes, and is what lets several be in flight to one file.
constexpr uint64_t kSmallestDirectShare = 16;
constexpr size_t kMostPlainPieces = 2;

// Pieces of one part in one checksummed block, or a longer piece alone. The block is checked once for all.
using Bundle = Extents;

std::vector<Bundle> Bundles(const Extents& extents, uint64_t segment_bytes) {
  const uint64_t block_bytes = segment_bytes / metad::kBlocksPerSegment;
  std::vector<Bundle> bundles;
  absl::flat_hash_map<std::tuple<uint64_t, uint64_t, uint64_t>, size_t> positions;
  for (const Extent& extent : extents) {
    ForEachSegmentOf(extent.range, segment_bytes, [&](Range range) {
      const auto [position, is_new] = positions.try_emplace(
          {extent.part, range.begin / block_bytes, (range.end - 1) / block_bytes}, bundles.size());
      (is_new ? bundles.emplace_back() : bundles[position->second]).push_back(extent.Within(range));
    });
  }
  return bundles;
}

using OnLoaded = std::function<Result<>(const metad::RangeSet& ranges, uint64_t dirty_bytes, char* image)>;

// Returns the pieces that are not there.
Result<Extents> Load(Holder& holder, std::span<const Extent> bundle, const OnLoaded& on_loaded) {
  metad::RangeSet ranges;
  for (const Extent& piece : bundle) ranges.Add(piece.range);
  const placement::ScratchPool::Lease image = holder.engine().hierarchy.scratch().Take();
  const Result<LayoutPtr> part = holder.Find(bundle.front().part);
  const Result<uint64_t> dirty_bytes = part ? holder.Load(**part, ranges, image->data()) : part.error();
  Extents missing;
  if (dirty_bytes.code() != ENODATA) {
    TRY(on_loaded(ranges, TRY(dirty_bytes), image->data()));
    return missing;
  }
  if (bundle.size() == 1) return Extents{bundle.front()};
  // Those that have landed may be gone while their neighbours are not.
  for (const Extent& piece : bundle)
    std::ranges::copy(TRY(Load(holder, {&piece, 1}, on_loaded)), std::back_inserter(missing));
  return missing;
}

}  // namespace

// One request.
class PartLander::Landing {
 public:
  Landing(RpcEndpoint& rpc, Holder& holder, const Base& base)
      : rpc_(rpc), holder_(holder), engine_(holder.engine()), base_(base) {}

  Result<Extents> Run(const Extents& extents) {
    const std::vector<Bundle> bundles = Bundles(extents, holder_.segment_bytes());
    plain_ = TRY(holder_.OpenBase(base_, O_WRONLY));
    // An NFS client widens a write to a whole page that it has cached, over another node's bytes.
    posix_fadvise(plain_->fd(), 0, 0, POSIX_FADV_DONTNEED);
    if (bundles.size() > kMostPlainPieces && engine_.direct_writes) {
      direct_ = TRY(holder_.OpenBase(base_, O_WRONLY));
      if (!direct_->SetDirect(true)) direct_.reset();
    }
    ForEachInParallel(bundles.size(), placement::kMostSegmentsInFlight, [&](size_t at) {
      if (failed_) return;
      const Result<Extents> missing = Write(bundles[at]);
      const MutexLock lock(mutex_);
      if (missing) std::ranges::copy(*missing, std::back_inserter(missing_));
      if (!missing && !failed_.exchange(true)) failure_ = missing.error();
    });
    const MutexLock lock(mutex_);
    TRY(failure_);
    TRY(plain_->Sync());
    return std::move(missing_);
  }

 private:
  Result<Extents> Write(const Bundle& bundle) {
    return Load(holder_, bundle, [this](const metad::RangeSet& ranges, uint64_t, char* image) -> Result<> {
      for (const Range range : ranges) TRY(Write(range, image));
      return {};
    });
  }

  Result<> Write(Range range, char* image) {
    const auto write_to = [&](const tiers::BackingFile& file) {
      const tiers::IoRequest request =
          file.Aim({.kind = tiers::IoRequest::Kind::kWrite,
                    .offset = range.begin,
                    .data = image + (range.begin % holder_.segment_bytes()),
                    .size = range.size(),
                    .remote_direct = &file != &*plain_ && !engine_.tree.local()});
      return tiers::TransferAll(tiers::IoEngine::kPosix, {&request, 1});
    };
    const bool direct = direct_ && range.begin % kPageBytes == 0 && range.end % kPageBytes == 0 &&
                        range.size() >= holder_.segment_bytes() / kSmallestDirectShare;
    Result<> written = write_to(direct ? *direct_ : *plain_);
    if (direct && written.code() == EINVAL) {
      engine_.direct_writes = false;
      written = write_to(*plain_);
    }
    TRY(written);
    engine_.tree.written_bytes += range.size();
    if (progress_.Pass()) Tell(rpc_, kNamesRank, kStillLanding, base_.file);
    return {};
  }

  RpcEndpoint& rpc_;
  Holder& holder_;
  placement::Engine& engine_;
  const Base& base_;
  std::optional<tiers::BackingFile> plain_;
  std::optional<tiers::BackingFile> direct_;
  Throttle progress_{kProgressEvery};
  std::atomic<bool> failed_ = false;

  Mutex mutex_;
  Result<> failure_ PROTECTED_BY(mutex_);
  Extents missing_ PROTECTED_BY(mutex_);
};

PartLander::PartLander(RpcEndpoint& rpc, Holder& holder) : rpc_(rpc), holder_(holder), service_(rpc) {
  service_.On(kLand, [this](const Base& base, const Extents& extents) {
    return Landing(rpc_, holder_, base).Run(extents);
  });
  service_.On(kSurvey, this, &PartLander::Survey);
}

Result<Surveyed> PartLander::Survey(const Extents& extents) {
  AboutToBlock();
  Surveyed surveyed;
  const auto count = [&](const metad::RangeSet& ranges, uint64_t dirty_bytes, char*) {
    surveyed.held_bytes += ranges.bytes();
    surveyed.dirty_bytes += dirty_bytes;
    return Result<>();
  };
  for (const Bundle& bundle : Bundles(extents, holder_.segment_bytes()))
    std::ranges::copy(TRY(Load(holder_, bundle, count)), std::back_inserter(surveyed.missing));
  return surveyed;
}

}  // namespace tierfs::cluster

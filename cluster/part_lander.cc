#include "cluster/part_lander.h"

#include <fcntl.h>

#include "base/parallel.h"
#include "base/throttle.h"
#include "placement/policies/pacing.h"

namespace tierfs::cluster {
namespace {

constexpr Duration kProgressEvery = std::chrono::milliseconds(250);
// O_DIRECT pays only for large writes, and is what lets several be in flight to one file.
constexpr uint64_t kSmallestDirectShare = 16;
constexpr size_t kMostPlainPieces = 2;

Extents BySegment(const Extents& extents, uint64_t segment_bytes) {
  Extents pieces;
  for (const Extent& extent : extents)
    ForEachSegmentOf(extent.range, segment_bytes,
                     [&](Range range) { pieces.push_back(extent.Within(range)); });
  return pieces;
}

Result<bool> Load(Holder& holder, const Extent& piece, char* image) {
  return holder.Load(*TRY(holder.Find(piece.part)), piece.range, image);
}

}  // namespace

// One request.
class PartLander::Landing {
 public:
  Landing(Courier& courier, Holder& holder, const Base& base)
      : courier_(courier), holder_(holder), engine_(holder.engine()), base_(base) {}

  Result<Extents> Run(const Extents& extents) {
    const Extents pieces = BySegment(extents, holder_.segment_bytes());
    plain_ = TRY(holder_.OpenPlace(base_, O_WRONLY));
    // An NFS client widens a write to a whole page that it has cached, over another node's bytes.
    posix_fadvise(plain_->fd(), 0, 0, POSIX_FADV_DONTNEED);
    if (pieces.size() > kMostPlainPieces && engine_.direct_writes) {
      direct_ = TRY(holder_.OpenPlace(base_, O_WRONLY));
      if (!direct_->SetDirect(true)) direct_.reset();
    }
    ForEachInParallel(pieces.size(), placement::kMostSegmentsInFlight, [&](size_t at) {
      if (failed_) return;
      const Result<> written = Write(pieces[at]);
      const std::lock_guard lock(mutex_);
      if (written.code() == ENODATA) missing_.push_back(pieces[at]);
      if (!written && written.code() != ENODATA && !failed_.exchange(true)) failure_ = written;
    });
    TRY(failure_);
    TRY(plain_->Sync());
    return std::move(missing_);
  }

 private:
  Result<> Write(const Extent& piece) {
    const placement::ScratchPool::Lease image = engine_.hierarchy.scratch().Take();
    TRY(Load(holder_, piece, image->data()));
    const Range range = piece.range;
    const auto write_to = [&](const tiers::BackingFile& file) {
      const tiers::IoRequest request =
          file.Aim({.kind = tiers::IoRequest::Kind::kWrite,
                    .offset = range.begin,
                    .data = image->data() + (range.begin % holder_.segment_bytes()),
                    .size = range.size()});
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
    if (progress_.Pass()) Tell(courier_, kNamesRank, kStillLanding, base_.file);
    return {};
  }

  Courier& courier_;
  Holder& holder_;
  placement::Engine& engine_;
  const Base& base_;
  std::optional<tiers::BackingFile> plain_;
  std::optional<tiers::BackingFile> direct_;
  Throttle progress_{kProgressEvery};
  std::atomic<bool> failed_ = false;

  std::mutex mutex_;
  Result<> failure_;
  Extents missing_;
};

PartLander::PartLander(Courier& courier, Holder& holder)
    : courier_(courier), holder_(holder), service_(courier) {
  service_.On(kLand, [this](const Base& base, const Extents& extents) {
    return Landing(courier_, holder_, base).Run(extents);
  });
  service_.On(kSurvey, this, &PartLander::Survey);
}

Result<Surveyed> PartLander::Survey(const Extents& extents) {
  AboutToBlock();
  Surveyed surveyed;
  const placement::ScratchPool::Lease image = holder_.engine().hierarchy.scratch().Take();
  for (const Extent& piece : BySegment(extents, holder_.segment_bytes())) {
    const Result<bool> dirty = Load(holder_, piece, image->data());
    if (dirty.code() == ENODATA) {
      surveyed.missing.push_back(piece);
      continue;
    }
    surveyed.held_bytes += piece.range.size();
    surveyed.dirty_bytes += TRY(dirty) ? piece.range.size() : 0;
  }
  return surveyed;
}

}  // namespace tierfs::cluster

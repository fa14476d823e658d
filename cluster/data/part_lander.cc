#include "cluster/data/part_lander.h"

#include <fcntl.h>

#include "base/env/mutex.h"
#include "base/env/throttle.h"
#include "placement/writeback/segment_writer.h"

namespace tierfs::cluster {
namespace {

constexpr Duration kProgressEvery = std::chrono::milliseconds(250);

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

using OnLoaded = std::function<Result<>(const metad::RangeSet& ranges, uint64_t dirty_bytes)>;

// Returns the pieces that are not there.
Result<Extents> Load(Holder& holder, std::span<const Extent> bundle, char* image, const OnLoaded& on_loaded) {
  metad::RangeSet ranges;
  for (const Extent& piece : bundle) ranges.Add(piece.range);

  const Result<LayoutPtr> part = holder.Find(bundle.front().part);
  const Result<uint64_t> dirty_bytes = part ? holder.Load(**part, ranges, image) : part.error();
  Extents missing;
  if (dirty_bytes.code() != ENODATA) {
    TRY(on_loaded(ranges, TRY(dirty_bytes)));
    return missing;
  }
  if (bundle.size() == 1) return Extents{bundle.front()};
  // Those that have landed may be gone while their neighbours are not.
  for (const Extent& piece : bundle)
    std::ranges::copy(TRY(Load(holder, {&piece, 1}, image, on_loaded)), std::back_inserter(missing));
  return missing;
}

}  // namespace

Result<Extents> PartLander::Land(const Base& base, const Extents& extents) {
  AboutToBlock();
  const uint64_t segment_bytes = holder_.segment_bytes();
  const std::vector<Bundle> bundles = Bundles(extents, segment_bytes);
  const tiers::BackingFile file = TRY(holder_.OpenBase(base, O_WRONLY));
  // An NFS client widens a write to a whole page that it has cached, over another node's bytes.
  posix_fadvise(file.fd(), 0, 0, POSIX_FADV_DONTNEED);

  Throttle progress(kProgressEvery);
  placement::SegmentWriter writer(holder_.hierarchy(), holder_.tree(), file, bundles.size(), [&] {
    if (progress.Pass()) Tell(rpc_, kNamesRank, kStillLanding, base.file);
  });
  const auto write = [&](const metad::RangeSet& ranges, uint64_t /*dirty_bytes*/) {
    const uint64_t index = ranges.Span().begin / segment_bytes;
    return writer.Write(index, ranges.Slice(index * segment_bytes, segment_bytes));
  };
  Extents missing;
  for (const Bundle& bundle : bundles)
    std::ranges::copy(TRY(Load(holder_, bundle, TRY(writer.NextImage()), write)),
                      std::back_inserter(missing));
  TRY(writer.Finish());
  TRY(file.Sync());
  return missing;
}

PartLander::PartLander(RpcEndpoint& rpc, Holder& holder) : rpc_(rpc), holder_(holder), service_(rpc) {
  service_.On(kLand, this, &PartLander::Land);
  service_.On(kSurvey, this, &PartLander::Survey);
}

Result<Surveyed> PartLander::Survey(const Extents& extents) {
  AboutToBlock();
  Surveyed surveyed;
  const placement::ScratchPool::Lease image = holder_.hierarchy().scratch().Take();
  const auto count = [&](const metad::RangeSet& ranges, uint64_t dirty_bytes) {
    surveyed.held_bytes += ranges.bytes();
    surveyed.dirty_bytes += dirty_bytes;
    return Result<>();
  };
  for (const Bundle& bundle : Bundles(extents, holder_.segment_bytes()))
    std::ranges::copy(TRY(Load(holder_, bundle, image->data(), count)), std::back_inserter(surveyed.missing));
  return surveyed;
}

}  // namespace tierfs::cluster

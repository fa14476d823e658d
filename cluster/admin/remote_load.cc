#include "cluster/admin/remote_load.h"

#include <absl/container/flat_hash_map.h>

#include "cluster/data/sources.h"

namespace tierfs::cluster {
namespace {

using Loaded = placement::Loader::Loaded;

// What one holder has of one segment. It is loaded as a whole.
struct Lot {
  Source first;
  metad::RangeSet ranges;
};

std::vector<Lot> LotsOf(const Map& map, const metad::RangeSet& wanted, uint64_t segment_bytes) {
  std::vector<Source> sources;
  for (const Range range : wanted) AddSources(map, range.Within({0, map.size}), segment_bytes, sources);
  std::vector<Lot> lots;
  absl::flat_hash_map<std::tuple<uint64_t, Source::Kind, Rank, uint64_t>, size_t> positions;
  for (const Source& source : sources) {
    const auto [position, is_new] = positions.try_emplace(
        {source.range.begin / segment_bytes, source.kind, source.rank, source.id}, lots.size());
    (is_new ? lots.emplace_back(Lot{source}) : lots[position->second]).ranges.Add(source.range);
  }
  return lots;
}

Result<Loaded> LoadLot(RpcEndpoint& rpc, const Map& map, const Lot& lot, fs::LoadOrder order) {
  using Kind = Source::Kind;
  const Source& source = lot.first;
  if (source.kind == Kind::kLost) return placement::LostError();
  if (source.kind == Kind::kZeros) return Loaded();
  if (source.kind != Kind::kBase) {
    order.range = source.range;
    Result<Loaded> loaded = Call(rpc, source.rank, kLoad, source.id, {}, order);
    if (loaded.code() != ENODATA || source.kind == Kind::kDirty) return loaded;
  }
  order.range = lot.ranges.Span();
  return Call(rpc, map.home, kLoad, 0, map.base, order);
}

}  // namespace

Result<Loaded> LoadOnNodes(RpcEndpoint& rpc, FileId file, const fs::LoadOrder& order,
                           uint64_t segment_bytes) {
  const uint64_t window_bytes = kWindowSegments * segment_bytes;
  Loaded all;
  for (uint64_t window = order.range.begin / window_bytes; window * window_bytes < order.range.end;
       ++window) {
    metad::RangeSet left(order.range.Within(Range{0, window_bytes}.Shifted(window * window_bytes)));
    TRY(WhileItMoves([&](bool again) -> Result<> {
      const Map map = TRY(Call(rpc, OwnerOf(file, rpc.size()), kLocate, file, order.node, window, again));
      for (const Lot& lot : LotsOf(map, left, segment_bytes)) {
        const Loaded loaded = TRY(LoadLot(rpc, map, lot, order));
        all.fetched_bytes += loaded.fetched_bytes;
        all.moved_bytes += loaded.moved_bytes;
        all.out_of_room = all.out_of_room || loaded.out_of_room;
        left.Remove(lot.ranges);
      }
      return {};
    }));
  }
  return all;
}

}  // namespace tierfs::cluster

#include "cluster/metadata/layout_service.h"

#include <algorithm>

namespace tierfs::cluster {
namespace {

constexpr size_t kMostHomes = 1 << 18;

void AddInOrder(auto& ranks, Rank rank) {
  const auto* found = std::ranges::lower_bound(ranks, rank);
  if (found == ranks.end() || *found != rank) ranks.insert(found, rank);
}

}  // namespace

LayoutService::LayoutService(RpcEndpoint& rpc, uint64_t segment_bytes)
    : rpc_(rpc), window_bytes_(kWindowSegments * segment_bytes), homes_(kMostHomes), service_(rpc) {
  service_.OnRequest(kLocate,
                     [this](const Message&, const auto& answer, FileId id, Rank asker, uint64_t window,
                            bool afresh) { answer.Packed(Locate(asker, id, window, afresh)); });
  service_.On(kHomeOf, [this](FileId id, uint64_t window, Rank asker) {
    const MutexLock lock(mutex_);
    return HomeOf(id, window, asker);
  });
  service_.On(kReserve, this, &LayoutService::Reserve);
  service_.On(kRecall, this, &LayoutService::TakeBack);
}

std::string& LayoutService::File::MapOf(uint64_t window) {
  auto* found = std::ranges::lower_bound(windows, window, {}, &Window::number);
  if (found == windows.end() || found->number != window) found = windows.insert(found, {window});
  return found->packed_map;
}

LayoutService::File& LayoutService::Use(FileId id) {
  const auto [found, is_new] = files_.try_emplace(id);
  if (is_new) found->second.version = ++versions_;
  return found->second;
}

Rank LayoutService::HomeOf(FileId id, uint64_t window, Rank asker) {
  homes_.Trim([](Rank) { return false; });
  const Rank* home = homes_.Find({id, window});
  return home != nullptr ? *home : homes_.Insert({id, window}, asker);
}

Result<std::string> LayoutService::Locate(Rank asker, FileId id, uint64_t window, bool afresh) {
  MutexLock lock(mutex_);
  File& file = Use(id);
  // Before the question to rank 0, so that a change which overtakes the answer reaches the asker.
  AddInOrder(file.watchers, asker);
  if (const std::string& known = file.MapOf(window); !known.empty() && !afresh) return known;
  const uint64_t version = file.version;
  lock.unlock();

  Map map =
      TRY(Call(rpc_, kNamesRank, kDescribe, id, {window * window_bytes_, (window + 1) * window_bytes_}));
  lock.lock();
  const auto found = files_.find(id);
  if (map.base.size > window * window_bytes_) {
    map.home = HomeOf(id, window, asker);
    if (found != files_.end()) AddInOrder(found->second.homes, map.home);
  }
  std::string packed = Pack(map);
  if (found != files_.end() && found->second.version == version) found->second.MapOf(window) = packed;
  return packed;
}

Result<uint64_t> LayoutService::Reserve(FileId id, uint64_t at_least, uint64_t bytes) {
  MutexLock lock(mutex_);
  std::optional<uint64_t> size = Use(id).size;
  while (!size) {
    const uint64_t version = Use(id).version;
    const uint64_t cuts = Use(id).cuts;
    lock.unlock();
    const uint64_t published = TRY(Call(rpc_, kNamesRank, kDescribe, id, {})).size;
    lock.lock();
    File& file = Use(id);
    if (file.version == version) file.size = published;
    if (file.cuts == cuts) size = published;
  }
  File& file = Use(id);
  const uint64_t offset = std::max({file.reserved_end, *size, at_least});
  file.reserved_end = offset + bytes;
  return offset;
}

Result<> LayoutService::TakeBack(FileId id, Recall why) {
  File old;
  {
    const MutexLock lock(mutex_);
    const auto found = files_.find(id);
    if (found == files_.end()) return {};
    old = std::exchange(found->second, {.version = ++versions_});
    found->second.cuts = old.cuts + (why == Recall::kCut ? 1 : 0);
    found->second.reserved_end = why == Recall::kChanged ? old.reserved_end : 0;
    found->second.homes = old.homes;
    // The nodes forgot their layouts as they closed it, and rank 0 lets none open it before we have answered.
    if (why == Recall::kClosed) files_.erase(found);
  }
  TRY(why == Recall::kClosed ? CallEach(rpc_, old.homes, kCloseBase, id)
                             : CallEach(rpc_, old.watchers, kForgetMaps, id));
  return {};
}

}  // namespace tierfs::cluster

#include "cluster/metadata/page_service.h"

namespace tierfs::cluster {

PageService::PageService(RpcEndpoint& rpc) : rpc_(rpc), service_(rpc) {
  service_.On(kUsePages, [this](FileId id, Rank rank) {
    const MutexLock lock(mutex_);
    const auto file = files_.find(id);
    if (file == files_.end()) return true;
    file->second.with_pages.insert(rank);
    if (file->second.users.size() == 1) file->second.unwatched = rank;
    return file->second.users.size() > 1;
  });
  service_.On(kSpread, [this](FileId id, Rank rank, uint64_t change) {
    return Spread(id, rank, Cause::kPublication, change);
  });
}

uint64_t PageService::File::GrownTo() const {
  uint64_t size = 0;
  for (const auto& [number, change] : changes) size = std::max(size, change.grown_to);
  return size;
}

std::vector<Rank> PageService::File::Audience(Rank but) const {
  std::vector<Rank> ranks;
  if (GrownTo() == 0) {
    ranks.assign(with_pages.begin(), with_pages.end());
  } else {
    for (const auto& [rank, user] : users) {
      if (user.readers > 0 || with_pages.contains(rank)) ranks.push_back(rank);
    }
  }
  std::erase(ranks, but);
  return ranks;
}

void PageService::Join(FileId id, Rank rank, bool reads) {
  const MutexLock lock(mutex_);
  File& file = files_[id];
  if (file.unwatched && file.unwatched != rank)
    file.to_collect[*std::exchange(file.unwatched, {})] = ++last_number_;
  User& user = file.users[rank];
  ++user.opens;
  user.readers += reads ? 1 : 0;
}

void PageService::Leave(FileId id, Rank rank, bool reads) {
  const MutexLock lock(mutex_);
  File& file = files_[id];
  User& user = file.users[rank];
  user.readers -= reads ? 1 : 0;
  if (--user.opens > 0) return;
  file.users.erase(rank);
  file.with_pages.erase(rank);
  if (file.users.empty()) files_.erase(id);
}

uint64_t PageService::NoteChange(FileId id, const Change& change) {
  const MutexLock lock(mutex_);
  ++last_number_;
  if (const auto file = files_.find(id); file != files_.end()) file->second.changes[last_number_] = change;
  return last_number_;
}

bool PageService::MayBeStale(FileId id, Rank rank, Range range) {
  const MutexLock lock(mutex_);
  return std::ranges::any_of(files_.at(id).changes, [&](const auto& item) {
    return item.second.rank != rank && !item.second.range.Within(range).empty();
  });
}

bool PageService::EndIfUnseen(FileId id, Rank rank, uint64_t change) {
  const MutexLock lock(mutex_);
  File& file = files_.at(id);
  if (!file.Audience(rank).empty()) return false;
  file.changes.erase(change);
  return true;
}

Result<> PageService::Spread(FileId id, Rank rank, Cause cause, uint64_t number) {
  const auto is_meant = [&](const auto& item) {
    return item.first == number || (cause == Cause::kPublication && item.first < number &&
                                    item.second.cause == cause && item.second.rank == rank);
  };
  MutexLock lock(mutex_);
  auto file = files_.find(id);
  if (file == files_.end() || std::ranges::none_of(file->second.changes, is_meant)) return {};
  metad::RangeSet stale;
  for (const auto& item : file->second.changes) {
    if (is_meant(item)) stale.Add(item.second.range);
  }
  const PageNews news{.stale = stale.Span(),
                      .grown_to = file->second.GrownTo(),
                      .of_truncation = cause == Cause::kTruncation};
  const std::vector<Rank> audience = file->second.Audience(rank);
  lock.unlock();
  TRY(CallEach(rpc_, audience, kRefreshPages, id, news));
  lock.lock();
  if (file = files_.find(id); file != files_.end()) std::erase_if(file->second.changes, is_meant);
  return {};
}

void PageService::NoteSharing(FileId id, Rank rank) {
  const MutexLock lock(mutex_);
  if (File& file = files_.at(id); file.with_pages.contains(rank)) file.to_collect[rank] = ++last_number_;
}

Result<> PageService::AwaitCollection(FileId id, Rank rank, bool truncates) {
  const std::map<Rank, uint64_t> owed = (MutexLock(mutex_), files_.at(id).to_collect);
  for (const auto& one : owed) {
    if (one.first == rank) continue;
    TRY(Call(rpc_, one.first, kRefreshPages, id, {.of_open = true, .of_truncation = truncates}));
    const MutexLock lock(mutex_);
    std::erase_if(files_.at(id).to_collect, [&](const auto& item) { return item == one; });
  }
  return {};
}

}  // namespace tierfs::cluster

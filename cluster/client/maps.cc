#include "cluster/client/maps.h"

namespace tierfs::cluster {

Result<MapPtr> Maps::Get(FileId file, uint64_t window, bool afresh) {
  MutexLock lock(mutex_);
  const auto [known, is_new] = files_.try_emplace(file);
  if (is_new) known->second.version = ++versions_;
  const uint64_t version = known->second.version;
  if (const auto found = known->second.windows.find(window); found != known->second.windows.end() && !afresh)
    return found->second;
  lock.unlock();
  MapPtr map = std::make_shared<Map>(
      TRY(Call(rpc_, OwnerOf(file, rpc_.size()), kLocate, file, rpc_.rank(), window, afresh)));
  lock.lock();
  // One that was taken back on its way here still does for a read that began before.
  if (const auto found = files_.find(file); found != files_.end() && found->second.version == version)
    found->second.windows[window] = map;
  return map;
}

MapPtr Maps::Known(FileId file, uint64_t window) {
  const MutexLock lock(mutex_);
  const auto known = files_.find(file);
  if (known == files_.end()) return nullptr;
  const auto found = known->second.windows.find(window);
  return found == known->second.windows.end() ? nullptr : found->second;
}

void Maps::Forget(FileId file) {
  const MutexLock lock(mutex_);
  files_.erase(file);
}

}  // namespace tierfs::cluster

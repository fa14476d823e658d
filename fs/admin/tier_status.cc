#include "fs/admin/tier_status.h"

#include "tiers/models/emulated_device.h"

namespace tierfs::fs {
namespace {

void AddShortfall(const tiers::EmulatedDevice* device, ProblemList& problems) {
  const std::optional<std::string> shortfall = device != nullptr ? device->Shortfall() : std::nullopt;
  if (shortfall) problems.Add(Problem::Kind::kNotice, [&] { return metad::Notice{".", *shortfall}; });
}

void AddDeletion(const std::filesystem::path& path, ProblemList& problems) {
  problems.Add(Problem::Kind::kNotice, [&] {
    return metad::Notice{
        path, "it was deleted while in use; the daemon kept its contents, and now lands everything at once"};
  });
}

void AddRecords(metad::Store& store, ProblemList& problems) {
  if (store.was_deleted()) AddDeletion(store.folder(), problems);
  if (store.CheckRoom()) return;
  problems.Add(Problem::Kind::kDevice, [&] {
    return metad::Notice{store.folder(),
                         "the disk of the state folder is full; writes fail until there is room on it"};
  });
}

TierStatus StatusOf(placement::Tier& tier, ProblemList& problems) {
  TierStatus status{.name = tier.name,
                    .dir = tier.devices.front().file.parent_path(),
                    .in_memory = true,
                    .capacity_bytes = tier.capacity_bytes(),
                    .used_bytes = tier.used_bytes(),
                    .dirty_bytes = tier.dirty_bytes,
                    .read_bytes = tier.read_bytes,
                    .written_bytes = tier.written_bytes,
                    .pinned_bytes = tier.list(placement::EvictionList::kPinned).bucket_bytes,
                    .compression_saved_bytes = tier.packs.compression_saved_bytes(),
                    .dedup_saved_bytes = tier.packs.dedup_saved_bytes()};
  const MutexLock lock(tier.mutex);
  for (const placement::Device& device : tier.devices) {
    status.in_memory = status.in_memory && device.pool->in_memory();
    status.devices.push_back(
        {.dir = device.file.parent_path(),
         .capacity_bytes = device.pool->capacity_bytes(),
         .used_bytes = device.pool->used_bytes(),
         .latency_ns = static_cast<uint64_t>(device.read.speed().latency_seconds * 1e9),
         .read_bytes_per_second = static_cast<uint64_t>(device.read.speed().bytes_per_second),
         .write_bytes_per_second = static_cast<uint64_t>(device.write.speed().bytes_per_second)});
    AddShortfall(device.pool->emulated(), problems);
    if (device.pool->was_deleted()) AddDeletion(device.file, problems);
    if (!device.failure.empty())
      problems.Add(Problem::Kind::kDevice, [&] { return metad::Notice{device.file, device.failure}; });
  }
  if (tier.pins_overflowed) {
    problems.Add(Problem::Kind::kNotice, [&] {
      return metad::Notice{
          ".", "more was pinned than tier " + tier.name + " could hold; the rest was placed as usual"};
    });
  }
  return status;
}

void AddTraffic(const placement::Traffic& traffic, VolumeStatus& status) {
  status.hit_bytes = traffic.hit_bytes;
  status.miss_bytes = traffic.miss_bytes;
  status.promoted_bytes = traffic.promoted_bytes;
  status.demoted_bytes = traffic.demoted_bytes;
  for (const placement::Traffic::Forecasts& forecasts : traffic.forecasts) {
    status.prefetch.fetched_bytes += forecasts.fetched_bytes;
    status.prefetch.used_bytes += forecasts.used_bytes;
    status.prefetch.wasted_bytes += forecasts.wasted_bytes;
  }
}

}  // namespace

void AddTiers(placement::Hierarchy& hierarchy, placement::BackingTree& tree, VolumeStatus& status,
              ProblemList& problems) {
  status.io_engine = tree.engine();
  status.dirty_bytes = hierarchy.dirty_bytes();
  status.scratch_bytes = hierarchy.scratch_bytes();
  status.backing_read_bytes = tree.read_bytes;
  status.backing_written_bytes = tree.written_bytes;
  status.backing_requests = tree.root().requests();
  for (size_t tier = 0; tier < hierarchy.size(); ++tier)
    status.tiers.push_back(StatusOf(hierarchy[tier], problems));
  AddShortfall(tree.root().emulated(), problems);
  AddRecords(hierarchy.store(), problems);
  AddTraffic(hierarchy.traffic, status);
}

}  // namespace tierfs::fs

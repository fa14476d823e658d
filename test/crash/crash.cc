#include "test/crash/crash.h"

#include <functional>

#include "test/crash/disguise.h"

namespace tierfs::test {

Remains RemainsOf(const Moment& moment, const Crash& crash) {
  Remains remains;
  for (const Area area : {kRecords, kDiskPool, kBacking}) {
    remains.push_back(AfterLoss(moment.live[area], moment.durable[area], crash.losses.at(area)));
  }
  Image& ram = remains.emplace_back(moment.live[kRamPool]);
  if (crash.reboot) ram.inodes.at(ram.top).entries.clear();
  return remains;
}

size_t Fingerprint(const Remains& remains) {
  size_t sum = 0;
  for (const Image& image : remains) {
    for (const auto& [path, number] : image.Paths()) {
      const std::hash<std::string> hash;
      sum = hash(std::to_string(sum) + path) ^ hash(image.inodes.at(number).data);
    }
  }
  return sum;
}

Result<> Revive(const Remains& remains, const Crash& crash, Rig& rig) {
  const std::vector<std::filesystem::path> dirs = AreaDirs(rig);
  for (size_t area = 0; area < dirs.size(); ++area) TRY(Restore(remains[area], dirs[area]));
  if (crash.reboot) rig.options().boot_id += "+";
  return Disguise(remains[kBacking], dirs[kBacking]);
}

}  // namespace tierfs::test

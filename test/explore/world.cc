#include "test/explore/world.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/env/thread.h"
#include "test/fs/reference/rig.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;

// The waits are a tenth of a real mount's, or less.
placement::Settings AnySettings(Dice& dice) {
  return {.flush = static_cast<placement::FlushTrigger>(dice.Below(4)),
          .flush_interval = dice.OneOf<Duration>({10ms, 100ms}),
          .fsync = dice.OneIn(4) ? placement::FsyncTarget::kBacking : placement::FsyncTarget::kTier,
          .policy = static_cast<uint8_t>(dice.Below(placement::AllPolicies().size())),
          .eviction = static_cast<uint8_t>(dice.Below(placement::AllEvictions().size())),
          .prefetch = !dice.OneIn(5),
          .revalidate_after = dice.OneOf<Duration>({1ms, 100ms}),
          .publish_open_after = 1s,
          .pass_on_for = dice.OneOf<Duration>({1ms, 500ms}),
          .first_retry_after = 2ms,
          .fewest_bundled = dice.OneOf({1U, 8U}),
          .landing_threads = dice.OneOf({1U, 2U, 8U}),
          .organize_every = 10ms};
}

std::vector<fs::TierOptions> AnyTiers(Dice& dice, const Pools& pools) {
  std::vector<fs::TierOptions> tiers{{"ram", {{pools.ram, dice.OneOf<uint64_t>({2, 4, 256}) * kSegment}}},
                                     {"disk", {{pools.disk, dice.OneOf<uint64_t>({4, 8, 64}) * kSegment}}}};
  if (dice.OneIn(2)) tiers.erase(tiers.begin() + (dice.OneIn(3) ? 0 : 1));
  if (dice.OneIn(4)) {
    const placement::Packing packing{static_cast<tiers::Codec>(dice.Below(3)), /*dedup=*/!dice.OneIn(4)};
    for (fs::TierOptions& tier : tiers) tier.packing = packing;
  }
  return tiers;
}

}  // namespace

World::World(uint64_t seed, bool aloud, const Path& in_memory, const Path& on_disk)
    : dice(seed),
      journal(aloud),
      fibers(dice, journal),
      databases(dice),
      invariants(journal),
      pools(dice, in_memory, on_disk / "tier"),
      tree((stand_in<Scheduler> = &fibers, dice.OneOf<Duration>({1ns, 4ms}))),
      backing(tree, dice, fibers, journal),
      ranks(dice.OneIn(4) ? 1 + dice.Below(4) : 0),
      options{.backing = "/backing",
              .state = on_disk / "state",
              .tiers = AnyTiers(dice, pools),
              .io_engine = tiers::IoEngine::kPosix,
              .placement = AnySettings(dice),
              .watch_backing = false,
              .segment_bytes = kSegment,
              .cached_inodes = dice.OneOf<size_t>({8, 1000}),
              .boot_id = "boot"} {
  umask(022);
  create_directory(options.state);
  stand_in<metad::Databases> = &databases;
  stand_in<metad::TxnAuditor> = &invariants;
  stand_in<tiers::BackingSystem> = &backing;
}

bool World::Live(const std::function<Result<>()>& life) {
  if (!databases.empty()) NotePending();
  const int first_free_fd = Fd(dup(STDOUT_FILENO)).get();
  if (fibers.Run([&] { journal.Check(life()); })) return true;
  Note("killed");
  closefrom(first_free_fd);
  return false;
}

void World::DieSoon() {
  fibers.KillAfter(dice.UpTo(500));
  while (true) SleepFor(10ms);
}

bool World::LosePower() {
  const Loss loss = dice.OneOf({Loss::kNothing, Loss::kContents, Loss::kUnsynced});
  backing.tree.LosePower(loss);
  pools.LosePower();
  options.boot_id += " again";
  const bool kept_all = databases.LosePower();
  Note("the power is lost, with loss {} in the backing directory and {} of the records",
       static_cast<int>(loss), kept_all ? "none" : "some");
  return kept_all;
}

Result<> World::CheckNothingLeft() const {
  if (!databases.empty()) return Wrong("records are left");
  if (!pools.empty()) return Wrong("a pool is left");
  for (const Loss loss : {Loss::kNothing, Loss::kUnsynced}) {
    for (const auto& [path, number] : backing.tree.After(loss).Paths()) {
      if (IsHidden(path)) return Wrong("{} is left, with loss {}", path, static_cast<int>(loss));
    }
  }
  return {};
}

}  // namespace tierfs::test

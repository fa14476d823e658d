// Random changes of every kind are fsynced. Then their drain is cut short, and so is the recovery's. The
// next recovery must still land exactly what was served.

#include <gtest/gtest.h>

#include <random>

#include "test/crash/crash.h"
#include "test/fs/reference/model_run.h"

namespace tierfs::test {
namespace {

constexpr size_t kOperations = 40;
constexpr int kCrashesPerSeed = 8;

class InterruptedDrain {
 public:
  explicit InterruptedDrain(uint64_t seed)
      : random_(seed), run_(seed, {.segment_bytes = kSegment, .whole_system = false}, rig_, core_) {
    rig_.options().tiers[Rig::kDisk].devices[0].capacity_bytes = kMiB;
    rig_.options().watch_backing = false;
    if (seed % 2 == 0) rig_.settings().fewest_bundled = 1;
  }

  Result<> Run() {
    TRY(run_.Start());
    TRY(run_.Play(kOperations));
    TRY(run_.CloseFiles());
    TRY(FsyncAll());
    served_ = TRY(ReadTree(rig_.files()));
    const std::vector<Moment> moments = TRY(RecordFinish(/*started=*/true));
    const std::string boot_id = rig_.options().boot_id;
    for (int i = 0; i < kCrashesPerSeed; ++i) {
      rig_.options().boot_id = boot_id;
      crashes_.clear();
      TRY(CrashAtAny(moments));
      if (i % 2 == 1) TRY(CrashAtAny(TRY(RecordFinish(/*started=*/false))));
      TRY(Recover());
    }
    return {};
  }

  [[nodiscard]] std::string log() const { return run_.log() + crashes_; }

 private:
  Result<> FsyncAll() {
    for (const auto& [path, type] : run_.model().Paths()) {
      if (type == S_IFREG) TRY(rig_.files().Patch(path, 0, "", Driver::Then::kFsyncAndClose));
      if (type == S_IFDIR) TRY(rig_.volume().file_system().SyncDir(TRY(rig_.files().InodeAt(path))));
    }
    return {};
  }

  Result<std::vector<Moment>> RecordFinish(bool started) {
    Recorder recorder(rig_);
    if (!started) TRY(rig_.Start());
    TRY(rig_.Finish());
    recorder.Mark();
    return recorder.TakeMoments();
  }

  Result<> CrashAtAny(const std::vector<Moment>& moments) {
    const size_t moment = random_() % moments.size();
    const std::array crashes{kDaemonKilled, kPowerLost,
                             kPartialCrashes.at(random_() % kPartialCrashes.size())};
    const Crash& crash = crashes.at(random_() % crashes.size());
    crashes_ += "at moment " + std::to_string(moment) + ", " + crash.name + "\n";
    return Revive(RemainsOf(moments[moment], crash), crash, rig_);
  }

  Result<> Recover() {
    TRY(rig_.Start());
    TRY(ExpectSame("the served tree", served_, TRY(ReadTree(rig_.files())), {.times = false}));
    TRY(rig_.Drain());
    const std::vector<fs::Problem> problems = rig_.volume().Status().problems;
    if (!problems.empty()) return Explained(EPROTO, Describe(problems));
    TRY(rig_.Finish());
    return ExpectSame("the backing directory", served_, TRY(ReadTree(rig_.backing())));
  }

  std::mt19937_64 random_;
  Rig rig_{Rig::BackingOn::kMemory};
  Entrance core_;
  ModelRun run_;
  Tree served_;
  std::string crashes_;
};

TEST(InterruptedDrainTest, RecoveryLandsWhatWasServed) {
  for (const uint64_t seed : Seeds(12)) {
    InterruptedDrain drain(seed);
    const Result<> result = drain.Run();
    ASSERT_TRUE(result.ok()) << drain.log() << "failed with TIERFS_TEST_SEED=" << seed << ": "
                             << result.error().Message();
  }
}

}  // namespace
}  // namespace tierfs::test

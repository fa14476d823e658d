#include "test/crash/trial.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>
#include <tuple>

#include "test/crash/crash.h"
#include "test/crash/promises/promises.h"
#include "test/fs/reference/model_run.h"

namespace tierfs::test {
namespace {

bool Packs(Setup setup) { return setup == Setup::kPacked || setup == Setup::kPackedDisk; }

void Configure(Setup setup, Rig& rig) {
  std::vector<fs::TierOptions>& tiers = rig.options().tiers;
  if (setup == Setup::kRamOnly) tiers = {tiers[Rig::kRam]};
  if (setup == Setup::kDiskOnly || setup == Setup::kPackedDisk) tiers = {tiers[Rig::kDisk]};
  if (Packs(setup))
    rig.PackTiers({setup == Setup::kPacked ? tiers::Codec::kLz4 : tiers::Codec::kZstd, /*dedup=*/true});
  if (setup == Setup::kEager) rig.settings().flush = placement::FlushTrigger::kWrite;
  if (setup == Setup::kLocality) rig.settings().policy = PolicyNamed("locality");
  if (setup == Setup::kHot) rig.settings().policy = PolicyNamed("hot");
  if (setup == Setup::kCramped || setup == Setup::kHot) {
    tiers[Rig::kRam].devices[0].capacity_bytes = kSegment;
    tiers[Rig::kDisk].devices[0].capacity_bytes = uint64_t{2} * kSegment;
  }
  rig.settings().landing_threads = 2;
  rig.options().watch_backing = false;  // Closing an inotify descriptor takes longer than a recovery.
}

Result<std::vector<Moment>> Record(const Trial& trial, const History& history, Rig& rig, Tally& tally) {
  TRY(history.Prepare(rig.backing()));
  Recorder recorder(rig, trial.ignored);
  TRY(rig.Start());
  for (size_t step = 1; step <= history.steps(); ++step) {
    if (step == trial.sequence.size()) recorder.TakeMoments();
    recorder.SetStage({.started = step, .finished = step - 1});
    const auto mark = [&] {
      recorder.Mark();
      if (!Packs(trial.setup)) return;
      rig.PackAll();
      recorder.Mark();
    };
    TRY(history.Take(step, rig.files(), [&] { return rig.Drain(); }, mark));
    recorder.SetStage({.started = step, .finished = step});
    mark();
    for (const fs::TierStatus& tier : rig.volume().Status().tiers) {
      tally.compressed_bytes += tier.compression_saved_bytes;
      tally.shared_bytes += tier.dedup_saved_bytes;
    }
  }
  TRY(rig.Finish());
  recorder.Mark();
  return recorder.TakeMoments();
}

// One recovery, which keeps notes for when it fails.
class Recovery {
 public:
  Recovery(const Promises& promises, const Crash& crash, Rig& rig)
      : promises_(promises), crash_(crash), rig_(rig) {}

  Result<> Run(const Remains& remains) {
    Note("crashed with", Sighting::Of(remains[kBacking]));
    TRY(Revive(remains, crash_, rig_));
    Result<> result = Recover();
    rig_.Stop();
    if (result.ok()) return {};
    return Explained(EPROTO, result.error().Message() + notes_);
  }

 private:
  Result<> Recover() {
    rig_.settings().flush = placement::FlushTrigger::kExit;
    TRY(rig_.Start());
    const Sighting served = Note("served", TRY(Sighting::Of(rig_.files())));
    const std::vector<fs::Problem> problems = rig_.volume().Status().problems;
    notes_ += "\n  problems: " + Describe(problems);
    if (crash_.reboot) {
      TRY(promises_.OfTheMountAfterAReboot(served, problems, crash_.losses[kRecords] == Loss::kNothing));
      TRY(rig_.volume().Flush({.timeout = std::chrono::seconds(2), .discard_lost = true}));
    } else {
      TRY(promises_.OfTheMountAfterAKill(served));
    }
    return Land(served);
  }

  Result<> Land(const Sighting& served) {
    TRY(rig_.Drain());
    const Tree last_served = TRY(ReadTree(rig_.files()));
    TRY(rig_.Finish());
    const Sighting landed = Note("landed", TRY(Sighting::Of(rig_.backing())));
    TRY(ExpectSame("what landed", last_served, TRY(ReadTree(rig_.backing())), {.times = false}));
    if (crash_.reboot) TRY(promises_.OfWhatLandsAfterAReboot(landed));
    if (!crash_.reboot) TRY(promises_.OfTheMountAfterAKill(landed));
    // With nothing lost, all that was served must land.
    const bool sound = std::ranges::all_of(served.files, [](const auto& file) { return file.second.ok(); });
    if (sound && promises_.Describe(served) != promises_.Describe(landed)) {
      return Explained(EPROTO, "what landed is not what was served");
    }
    return {};
  }

  Sighting Note(const char* what, Sighting sighting) {
    notes_ += fmt::format("\n  {}:{}", what, promises_.Describe(sighting));
    return sighting;
  }

  const Promises& promises_;
  const Crash& crash_;
  Rig& rig_;
  std::string notes_;
};

Result<> CheckWithTheNodeGone(const Promises& promises, const Moment& moment) {
  for (const Loss loss : {Loss::kNothing, Loss::kContents, Loss::kUnsynced}) {
    const Sighting backing = Sighting::Of(AfterLoss(moment.live[kBacking], moment.durable[kBacking], loss));
    if (const Result<> kept = promises.OfTheBackingDirectory(backing); !kept.ok()) {
      return Explained(EPROTO, fmt::format("the node is gone, with loss {}: {}\n {}", static_cast<int>(loss),
                                           kept.error().Message(), promises.Describe(backing)));
    }
  }
  return {};
}

std::vector<Crash> CrashesAt(size_t turn, bool all) {
  std::vector<Crash> crashes{kDaemonKilled, kPowerLost};
  for (size_t i = 0; i < (all ? kPartialCrashes.size() : 1); ++i) {
    crashes.push_back(kPartialCrashes.at((turn + i) % kPartialCrashes.size()));
  }
  return crashes;
}

using Tried = std::set<std::tuple<size_t, size_t, size_t, bool, bool>>;

Result<> CheckMoment(const Trial& trial, const History& history, const Moment& moment, Rig& rig, Tried& tried,
                     Tally& tally) {
  const Promises promises(history, moment.stage);
  TRY(CheckWithTheNodeGone(promises, moment));
  for (const Crash& crash : CrashesAt(tally.moments++, trial.all_crashes)) {
    const Remains remains = RemainsOf(moment, crash);
    const bool is_new = tried
                            .emplace(Fingerprint(remains), moment.stage.started, moment.stage.finished,
                                     crash.reboot, crash.losses[kRecords] == Loss::kNothing)
                            .second;
    if (!is_new) continue;
    ++tally.recoveries;
    rig.options().boot_id = "boot";
    if (const Result<> kept = Recovery(promises, crash, rig).Run(remains); !kept.ok()) {
      return Explained(EPROTO, fmt::format("{}: {}", crash.name, kept.error().Message()));
    }
  }
  return {};
}

}  // namespace

Result<> RunTrial(const Trial& trial, Tally& tally) {
  const std::string title =
      fmt::format("[{}] in setup {}", Describe(trial.sequence), static_cast<int>(trial.setup));
  const std::optional<History> history = History::Of(trial.sequence, Packs(trial.setup));
  if (!history) return Explained(EINVAL, title + " has a step that fails");
  Rig rig(Rig::BackingOn::kMemory);
  rig.options().boot_id = "boot";
  Configure(trial.setup, rig);
  const Result<std::vector<Moment>> moments = Record(trial, *history, rig, tally);
  if (!moments.ok()) return Explained(EIO, title + " failed with no crash: " + moments.error().Message());
  Tried tried;
  for (const Moment& moment : *moments) {
    if (const Result<> kept = CheckMoment(trial, *history, moment, rig, tried, tally); !kept.ok()) {
      return Explained(EPROTO,
                       fmt::format("{}, at moment {} of {} with {} steps started and {} finished: {}", title,
                                   &moment - moments->data(), moments->size(), moment.stage.started,
                                   moment.stage.finished, kept.error().Message()));
    }
  }
  return {};
}

}  // namespace tierfs::test

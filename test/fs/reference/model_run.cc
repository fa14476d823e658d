#include "test/fs/reference/model_run.h"

#include <fmt/core.h>

#include <algorithm>
#include <numeric>
#include <random>

#include "base/env/thread.h"
#include "base/text.h"

namespace tierfs::test {
namespace {

using Kind = Operation::Kind;
using std::chrono_literals::operator""ms;

constexpr size_t kOperationsBeforeStart = 40;
// One of the generator's few names.
constexpr std::string_view kScratchName = "b";

std::string Describe(const Result<std::string>& answer) {
  return answer.ok() ? "success" : Quoted(answer.error().Message());
}

Result<> ExpectNothingLeft(Rig& rig) {
  for (const auto& dir : {rig.ram_dir(), rig.disk_dir()}) {
    for (const auto& entry : std::filesystem::directory_iterator(dir)) {
      if (entry.path().native().find(".pool") != std::string::npos)
        return Explained(EPROTO, entry.path().string() + " was left");
    }
  }
  return {};
}

}  // namespace

ModelRun::ModelRun(uint64_t seed, const GeneratorOptions& options, Rig& rig, Entrance& entrance)
    : seed_(seed),
      options_(options),
      rig_(rig),
      entrance_(entrance),
      generator_(seed, options, model_, model_player_) {}

Result<> ModelRun::Start() {
  // These go to the kernel's own file system, which also holds the model to account.
  const GeneratorOptions plain{
      .segment_bytes = options_.segment_bytes, .whole_system = false, .zero_range = false};
  Generator generator(~seed_, plain, model_, model_player_);
  Player outside(rig_.backing());
  for (size_t i = 0; i < kOperationsBeforeStart; ++i) {
    const Operation operation = generator.Next();
    log_ += "outside: " + Describe(operation) + "\n";
    TRY(PlayOnBoth(outside, operation));
  }
  TRY(outside.CloseAll());
  TRY(model_player_.CloseAll());
  TRY(ExpectSame("the first files", TRY(ReadTree(model_)), TRY(ReadTree(rig_.backing()))));
  return Enter();
}

Result<> ModelRun::Enter() {
  TRY(rig_.Start());
  driver_ = TRY(entrance_.Enter(rig_));
  player_ = std::make_unique<Player>(*driver_);
  return {};
}

Result<> ModelRun::Play(size_t count) {
  for (size_t i = 0; i < count; ++i) {
    const Operation operation = generator_.Next();
    log_ += Describe(operation) + "\n";
    TRY(Step(operation));
  }
  return {};
}

Result<> ModelRun::Step(const Operation& operation) {
  switch (operation.kind) {
    case Kind::kFlush:
      return Flush(operation.path);
    case Kind::kRestart:
      return Restart();
    case Kind::kCompare:
      TRY(CompareServed());
      return {};
    case Kind::kPause:
      SleepFor(15ms);  // Lets periodic landing catch up.
      return Stage();
    default:
      return PlayOnBoth(*player_, operation);
  }
}

Result<> ModelRun::PlayOnBoth(Player& player, const Operation& operation) {
  const Result<std::string> wanted = model_player_.Play(operation);
  const Result<std::string> got = player.Play(operation);
  if (!wanted.ok()) log_ += "  (fails)\n";
  if (got.code() != wanted.code()) return Explained(EPROTO, Describe(got) + ", not " + Describe(wanted));
  if (got.ok() && *got != *wanted) return Explained(EPROTO, "read " + ByteDifference(*wanted, *got));
  return {};
}

// None of these may change what a program sees.
Result<> ModelRun::Stage() {
  const auto action = static_cast<fs::StageRequest::Action>((seed_ + pauses_++) % 4);
  log_ += fmt::format("  (stage action {})\n", static_cast<int>(action));
  const Result<fs::StageOutcome> staged = rig_.volume().Stage({action, {""}});
  if (!staged && staged.code() != ENOSPC) return staged.error();
  return {};
}

bool ModelRun::MayBeScratch(const std::string& path) const {
  const placement::Settings& settings = rig_.settings();
  const bool by_rule = !settings.rules.empty() && settings.rules.back().mode == placement::Mode::kScratch;
  return !path.empty() && (settings.mode == placement::Mode::kScratch ||
                           (by_rule && std::ranges::count(Split(path, '/'), kScratchName) > 0));
}

Result<std::set<std::string>> ModelRun::ScratchFiles(const Tree& tree) {
  std::set<std::string> scratch;
  for (const auto& [path, item] : tree) {
    if (!S_ISREG(item.mode) || !MayBeScratch(path)) continue;
    TRY(rig_.volume().Where(path, [&](const fs::FileLocation& file) {
      if (file.mode == placement::Mode::kScratch) scratch.insert(file.path);
    }));
  }
  return scratch;
}

Tree ModelRun::ToLand(Tree tree, const std::set<std::string>& scratch_files, const Tree& landed) const {
  std::erase_if(tree, [&](const auto& entry) {
    const auto& [path, item] = entry;
    return S_ISREG(item.mode) ? scratch_files.contains(path) : MayBeScratch(path) && !landed.contains(path);
  });
  return tree;
}

Result<> ModelRun::Flush(const std::string& path) {
  const Result<> drained = rig_.Drain(path);
  if (drained.code() == ETXTBSY && player_->AnyOpen()) return {};
  TRY(drained);
  // A file that is open or elsewhere may keep a hidden name, or a link that has yet to land or go.
  const bool settled = path.empty() && !player_->AnyOpen();
  const bool may_swap = MayBeScratch(std::string(kScratchName));
  const Tree wanted = TRY(ReadTree(model_, path));
  Tree landed = MayBeScratch(path) && !rig_.backing().Has(path)
                    ? Tree()
                    : TRY(ReadTree(rig_.backing(), path, /*skip_hidden=*/!settled || may_swap));
  // What an open log has replaced. A flush of one path need not wait for that to go.
  if (!settled)
    std::erase_if(landed,
                  [](const auto& item) { return item.first.find(".tierfs-previous") != std::string::npos; });
  // A swap disturbs the top directory's mtime for a moment.
  const bool times = !may_swap || !path.empty();
  return ExpectSame("the backing directory after a flush", ToLand(wanted, TRY(ScratchFiles(wanted)), landed),
                    landed, {.links = settled, .times = times});
}

Result<> ModelRun::CloseFiles() {
  log_ += "close all\n";
  TRY(model_player_.CloseAll());
  return player_->CloseAll();
}

Result<> ModelRun::Restart() {
  TRY(CloseFiles());
  entrance_.Leave();
  if (rig_.options().keep) TRY(rig_.Finish());
  rig_.Stop();
  const fs::CheckReport report = TRY(fs::Volume::Check(rig_.options().state, rig_.options().boot_id));
  if (!report.problems.empty()) return Explained(EPROTO, "the check found\n" + Describe(report.problems));
  return Enter();
}

Result<Tree> ModelRun::CompareServed() {
  Tree served = TRY(ReadTree(*driver_));
  TRY(ExpectSame("the served tree", TRY(ReadTree(model_)), served));
  fs::VolumeStatus status = rig_.volume().Status();
  std::erase_if(status.problems,
                [](const fs::Problem& problem) { return problem.message.starts_with("more was pinned"); });
  if (!status.problems.empty()) return Explained(EPROTO, "the status lists\n" + Describe(status.problems));
  for (const fs::TierStatus& tier : status.tiers) {
    if (tier.used_bytes > tier.capacity_bytes) return Explained(EPROTO, tier.name + " is over its limit");
  }
  return served;
}

Result<> ModelRun::Finish() {
  TRY(CloseFiles());
  const Tree served = TRY(CompareServed());
  TRY(rig_.Drain());
  TRY(ExpectSame("the served tree after the drain", served, TRY(CompareServed())));
  const std::set<std::string> scratch = TRY(ScratchFiles(served));
  entrance_.Leave();
  TRY(rig_.Finish());
  const Tree landed = TRY(ReadTree(rig_.backing()));
  TRY(ExpectSame("the backing directory", ToLand(served, scratch, landed), landed));
  return rig_.options().keep ? Result<>() : ExpectNothingLeft(rig_);
}

void VaryOptions(uint64_t seed, Rig& rig) {
  fs::VolumeOptions& options = rig.options();
  options.placement.flush = static_cast<placement::FlushTrigger>(seed % 4);
  options.io_engine = seed / 4 % 2 == 0 ? tiers::IoEngine::kPosix : tiers::IoEngine::kAuto;
  std::mt19937_64 random(seed);
  const auto one_in = [&](uint64_t count) { return random() % count == 0; };
  if (one_in(3)) options.tiers.erase(options.tiers.begin() + (one_in(2) ? Rig::kRam : Rig::kDisk));
  if (one_in(4)) options.tiers.back().devices[0].capacity_bytes = kMiB * 4;  // Lets many changes pile up.
  if (one_in(4)) options.placement.fsync = placement::FsyncTarget::kBacking;
  // The tiers can be full of a removed file whose removal waits this long for another that is open.
  options.placement.publish_open_after = one_in(4) ? 5ms : 2000ms;
  if (one_in(4)) options.placement.pass_on_for = 1ms;
  if (one_in(4)) options.placement.revalidate_after = 1ms;
  if (one_in(4)) options.placement.landing_threads = 1;
  if (one_in(4)) options.cached_inodes = 1000;
  options.watch_backing = one_in(2);
  if (seed % 3 != 0) options.placement.fewest_bundled = 1;

  options.placement.policy = seed % placement::AllPolicies().size();
  options.placement.eviction = seed % placement::AllEvictions().size();
  options.placement.prefetch = !one_in(5);
  fs::TierOptions& last = options.tiers.back();
  if (one_in(3)) last.devices.push_back({last.devices[0].dir, uint64_t{2} * kSegment});
  last.spread = static_cast<placement::Spread>(random() % 3);
  last.shared = one_in(4);
  if (one_in(6)) options.placement.mode = one_in(2) ? placement::Mode::kSync : placement::Mode::kBypass;
  if (one_in(4)) rig.AddRule("a", {.mode = placement::Mode::kSync, .policy = PolicyNamed("locality")});
  if (one_in(4)) rig.AddRule("c", {.mode = placement::Mode::kBypass});
  if (one_in(4))
    rig.AddRule("/a", {.flush = placement::FlushTrigger::kExit, .pin = options.tiers.front().name});
  if (one_in(3)) rig.PackTiers({static_cast<tiers::Codec>(random() % 3), /*dedup=*/!one_in(4)});
}

Result<> RunAgainstModel(uint64_t seed, Entrance& entrance, bool read_only_modes) {
  Rig rig;
  VaryOptions(seed, rig);
  if (seed % 7 == 3) rig.settings().mode = placement::Mode::kScratch;
  if (seed % 7 == 1 || seed % 7 == 5) rig.AddRule(kScratchName, {.mode = placement::Mode::kScratch});
  rig.options().keep = seed % 7 == 2;
  ModelRun run(seed, {.segment_bytes = kSegment, .read_only_modes = read_only_modes}, rig, entrance);
  Result<> result = run.Start();
  if (result.ok()) result = run.Play(NumberFromEnvironment("TIERFS_TEST_STEPS", 200));
  if (result.ok()) result = run.Finish();
  if (result.ok()) return {};
  return Explained(result.code(), fmt::format("{}failed with TIERFS_TEST_SEED={}: {}", run.log(), seed,
                                              result.error().Message()));
}

std::vector<uint64_t> Seeds(uint64_t usual_count) {
  const uint64_t chosen = NumberFromEnvironment("TIERFS_TEST_SEED", 0);
  std::vector<uint64_t> seeds(NumberFromEnvironment("TIERFS_TEST_SEEDS", chosen == 0 ? usual_count : 1));
  std::iota(seeds.begin(), seeds.end(), std::max<uint64_t>(chosen, 1));
  return seeds;
}

Result<> ExpectSame(const std::string& what, const Tree& wanted, const Tree& got, Comparing comparing) {
  const std::string differences = Differences(wanted, got, comparing);
  if (differences.empty()) return {};
  return Explained(EPROTO, what + " differs\n" + differences);
}

}  // namespace tierfs::test

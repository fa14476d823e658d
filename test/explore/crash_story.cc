#include "base/env/thread.h"
#include "test/crash/promises/promises.h"
#include "test/explore/daemons.h"
#include "test/explore/stories.h"
#include "test/fs/reference/model.h"

namespace tierfs::test {
namespace {

constexpr uint64_t kMostTurnsToKill = 4000;

History AnyHistory(World& world) {
  const Sequence alphabet = Alphabet();
  const bool packable = world.options.tiers.front().packing.dedup;
  Sequence sequence;
  for (const uint64_t length = 1 + world.dice.Below(8); sequence.size() < length;) {
    sequence.push_back(alphabet[world.dice.Below(alphabet.size())]);
    if (!History::Of(sequence, packable)) sequence.pop_back();
  }
  return *History::Of(sequence, packable);
}

Result<> Judge(const char* what, const Promises& promises, const Sighting& sighting,
               const Result<>& verdict) {
  return verdict ? verdict
                 : Wrong("{}: {}\n{}", what, verdict.error().Message(), promises.Describe(sighting));
}

class CrashStory {
 public:
  explicit CrashStory(World& world) : world_(world), history_(AnyHistory(world)) {}

  Result<> Play() {
    Model first;
    TRY(history_.Prepare(first));
    world_.backing.tree.Fill(TRY(ReadTree(first)));
    world_.backing.after_change = [this] { world_.journal.Check(CheckOrder()); };
    if (world_.Live([this] { return RunJob(); })) return CheckLanded();

    // The order of events is not stored, so a recovery has only its outcome checked.
    world_.backing.after_change = [] {};
    do {
      if (!world_.dice.OneIn(2)) continue;
      records_kept_ = world_.LosePower() && records_kept_;
      rebooted_ = true;
    } while (!world_.Live([this] { return Recover(); }));
    return CheckLanded();
  }

 private:
  Result<> RunJob() {
    const std::unique_ptr<Daemons> daemons = TRY(Daemons::Start(world_));
    Driver& files = daemons->NewProgram();
    const auto pause = [this] { SleepFor(world_.dice.UpTo(Duration(std::chrono::milliseconds(50)))); };
    const auto flush = [&]() -> Result<> {
      return TRY(daemons->Flush()) ? Result<>() : Wrong("a flush waits for an open file");
    };
    const size_t fatal_step = 1 + world_.dice.Below(history_.steps());
    for (size_t step = 1; step <= history_.steps(); ++step) {
      if (step == fatal_step) world_.fibers.KillAfter(world_.dice.UpTo(kMostTurnsToKill));
      world_.Note("step {}: {}", step, Describe(Sequence{history_.step(step)}));
      stage_.started = step;
      const Result<> taken = history_.Take(step, files, flush, pause);
      if (history_.step(step).fsync && world_.backing.MayHaveCaused(taken.code())) world_.DieSoon();
      TRY(taken);
      stage_.finished = step;
      TRY(CheckOrder());
      pause();
    }
    return daemons->Finish();
  }

  Result<> Recover() {
    const bool may_be_killed = world_.dice.OneIn(3);
    if (world_.ranks == 0 && !may_be_killed && !std::exchange(has_discarded_, true)) TRY(CheckServed());
    if (may_be_killed) world_.fibers.KillAfter(world_.dice.UpTo(kMostTurnsToKill));
    has_discarded_ = true;
    return Daemons::Recover(world_, /*discard_lost=*/rebooted_);
  }

  [[nodiscard]] Result<> CheckOrder() const {
    const Promises promises(history_, stage_);
    const Sighting backing = Sighting::Of(
        world_.backing.tree.After(world_.dice.OneOf({Loss::kNothing, Loss::kContents, Loss::kUnsynced})));
    return Judge("the backing directory, if the nodes were gone", promises, backing,
                 promises.OfTheBackingDirectory(backing));
  }

  Result<> CheckServed() {
    const Promises promises(history_, stage_);
    const std::unique_ptr<Daemons> daemons = TRY(Daemons::Start(world_));
    const Sighting served = TRY(Sighting::Of(daemons->NewProgram()));
    const std::vector<fs::Problem> problems = TRY(daemons->Status()).problems;
    return Judge("the mount", promises, served,
                 rebooted_ ? promises.OfTheMountAfterAReboot(served, problems, records_kept_)
                           : promises.OfTheMountAfterAKill(served));
  }

  [[nodiscard]] Result<> CheckLanded() const {
    const Promises promises(history_, stage_);
    const Sighting landed = Sighting::Of(world_.backing.tree.After(Loss::kUnsynced));
    return Judge(
        "what landed", promises, landed,
        rebooted_ ? promises.OfWhatLandsAfterAReboot(landed) : promises.OfTheMountAfterAKill(landed));
  }

  World& world_;
  const History history_;
  Stage stage_;
  bool rebooted_ = false;
  bool records_kept_ = true;
  bool has_discarded_ = false;
};

}  // namespace

Result<> PlayCrash(World& world) { return CrashStory(world).Play(); }

}  // namespace tierfs::test

#include "base/env/thread.h"
#include "test/explore/daemons.h"
#include "test/explore/stories.h"
#include "test/fs/reference/model_run.h"

namespace tierfs::test {
namespace {

class ModelStory {
 public:
  explicit ModelStory(World& world)
      : world_(world),
        generator_(world.dice.Any(), {.segment_bytes = kSegment}, model_, model_player_),
        steps_left_(20 + world.dice.Below(130)) {}

  Result<> Play() {
    Dice& dice = world_.dice;
    placement::Settings& settings = world_.options.placement;
    if (dice.OneIn(8)) settings.mode = dice.OneOf({placement::Mode::kSync, placement::Mode::kBypass});
    if (dice.OneIn(4)) settings.publish_open_after = std::chrono::milliseconds(5);
    Generator before(dice.Any(), {.segment_bytes = kSegment, .whole_system = false}, model_, model_player_);
    for (uint64_t left = dice.Below(40); left > 0; --left) std::ignore = model_player_.Play(before.Next());
    TRY(model_player_.CloseAll());
    world_.backing.tree.Fill(TRY(ReadTree(model_)));
    for (const auto& [path, number] : world_.backing.tree.live().Paths())
      world_.Note("#{} is {}", number, Quoted(path));

    while (!world_.Live([this] { return Serve(); })) {
    }
    return ExpectSame("the backing directory", served_, world_.backing.tree.ToTree());
  }

 private:
  Result<> Serve() {
    const std::unique_ptr<Daemons> daemons = TRY(Daemons::Start(world_));
    Driver& files = daemons->NewProgram();
    Player player(files);
    while (steps_left_ > 0) {
      --steps_left_;
      const Result<> step = Step(generator_.Next(), *daemons, files, player);
      if (!step) return WithBacklog(world_, *daemons, step.error());
    }
    TRY(CloseAll(player));
    served_ = TRY(Compare(*daemons, files));
    return daemons->Finish();
  }

  Result<> Step(const Operation& operation, Daemons& daemons, Driver& files, Player& player) {
    world_.Note("{}", Describe(operation));
    if (operation.kind == Operation::Kind::kFlush) return Flush(daemons, player);
    if (operation.kind == Operation::Kind::kCompare) {
      TRY(Compare(daemons, files));
    } else if (operation.kind == Operation::Kind::kPause) {
      SleepFor(world_.dice.UpTo(Duration(std::chrono::milliseconds(200))));
    } else if (operation.kind == Operation::Kind::kRestart) {
      TRY(CloseAll(player));
      world_.DieSoon();
    } else {
      const Result<std::string> wanted = model_player_.Play(operation);
      const Result<std::string> got = player.Play(operation);
      if (!wanted) world_.Note("  (fails)");
      if (operation.kind == Operation::Kind::kFsync && world_.backing.MayHaveCaused(got.code())) return {};
      if (got.code() != wanted.code())
        return Wrong("{}: {}, not error {}", Describe(operation), got ? "success" : got.error().Message(),
                     wanted.code());
      if (got && *got != *wanted) return Wrong("read {}", ByteDifference(*wanted, *got));
    }
    return {};
  }

  Result<> CloseAll(Player& player) {
    world_.Note("close all");
    TRY(model_player_.CloseAll());
    return player.CloseAll();
  }

  Result<> Flush(Daemons& daemons, const Player& player) {
    const bool landed = TRY(daemons.Flush());
    if (player.AnyOpen()) return {};
    if (!landed) return Wrong("a flush waits for an open file, and there is none");
    const Tree wanted = TRY(ReadTree(model_));
    return ExpectSame("the backing directory after a flush", wanted, world_.backing.tree.ToTree());
  }

  Result<Tree> Compare(Daemons& daemons, Driver& files) {
    Tree served = TRY(ReadTree(files));
    TRY(ExpectSame("the served tree", TRY(ReadTree(model_)), served));
    std::vector<fs::Problem> problems = TRY(daemons.Status()).problems;
    std::erase_if(problems,
                  [](const fs::Problem& problem) { return problem.kind == fs::Problem::Kind::kRefused; });
    if (!problems.empty()) return Wrong("the status lists\n{}", Describe(problems));
    return served;
  }

  World& world_;
  Model model_;
  Player model_player_{model_};
  Generator generator_;
  uint64_t steps_left_;
  Tree served_;
};

}  // namespace

Result<> PlayModel(World& world) { return ModelStory(world).Play(); }

}  // namespace tierfs::test

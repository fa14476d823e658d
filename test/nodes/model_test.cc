// Several nodes against the reference model.

#include <array>
#include <nlohmann/json.hpp>

#include "test/fs/reference/model_run.h"
#include "test/fs/reference/scattered_driver.h"
#include "test/fs/reference/syscall_driver.h"
#include "test/nodes/locks.h"
#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;

// Any lock call publishes, and a SyscallDriver's handles are descriptors.
Result<> PublishByUnlocking(size_t /*node*/, Handle file) {
  struct flock all = LockRange(F_UNLCK);
  if (fcntl(file, F_OFD_SETLK, &all) != 0) return Errno("unlock");
  return {};
}

// Plays random operations on the model and on random nodes, and compares all that they answer.
class NodesModel : public NodesTest, public testing::WithParamInterface<uint64_t> {
 protected:
  static constexpr uint64_t kStepsBetweenComparisons = 50;

  Result<> Play(uint64_t steps) {
    std::array<SyscallDriver, kNodes> nodes{SyscallDriver(Node(0)), SyscallDriver(Node(1)),
                                            SyscallDriver(Node(2))};
    std::vector<Driver*> drivers(kNodes);
    std::ranges::transform(nodes, drivers.begin(), [](Driver& node) { return &node; });
    ScatteredDriver scattered(drivers, PublishByUnlocking, GetParam());
    Player player(scattered);
    Generator generator(GetParam(), {.segment_bytes = kMiB, .whole_system = false}, model_, model_player_);
    for (uint64_t step = 1; step <= steps; ++step) {
      const Operation operation = generator.Next();
      const Result<std::string> wanted = model_player_.Play(operation);
      const Result<std::string> got = player.Play(operation);
      log_ += Describe(operation) + "  (on" + scattered.TakeRoute() + ")\n";
      if (got.code() != wanted.code()) return Explained(EPROTO, Answer(got) + ", not " + Answer(wanted));
      if (got.ok() && *got != *wanted) return Explained(EPROTO, "read " + ByteDifference(*wanted, *got));
      // The kernel keeps the mtime of an open file to itself.
      if (step % kStepsBetweenComparisons == 0) TRY(CompareNodes({.times = !player.AnyOpen()}));
    }
    TRY(player.CloseAll());
    TRY(model_player_.CloseAll());
    return CompareNodes({});
  }

  Result<> Compare(const Path& top, Comparing comparing) {
    SyscallDriver files(top);
    return ExpectSame(top.filename(), TRY(ReadTree(model_)), TRY(ReadTree(files)), comparing);
  }

  std::string log_;

 private:
  static std::string Answer(const Result<std::string>& answer) {
    return answer.ok() ? "success" : Quoted(answer.error().Message());
  }

  Result<> CompareNodes(Comparing comparing) {
    for (int rank = 0; rank < kNodes; ++rank) TRY(Compare(Node(rank), comparing));
    return {};
  }

  Model model_;
  Player model_player_{model_};
};

TEST_P(NodesModel, EveryNodeAnswersAndAllLandsAsTheModelDoes) {
  const std::array<std::string, 4> triggers{"write", "periodic", "exit", "close"};
  ASSERT_EQ(ErrnoOf(chmod(store_.c_str(), Model().Stat("")->st_mode & ALLPERMS)), 0);
  UseRamTiers("2M");  // So that nodes borrow, and wait for room.
  Mount({"--flush", triggers[GetParam() % triggers.size()], "--flush-interval", "20ms"});
  Result<> result = Play(NumberFromEnvironment("TIERFS_TEST_STEPS", 200));
  if (result.ok()) {
    EXPECT_EQ(Status().at("errors").dump(), "[]");
    Unmount(static_cast<int>(GetParam() % kNodes));
    result = Compare(store_, {});
  }
  EXPECT_TRUE(result.ok()) << log_ << "failed with TIERFS_TEST_SEED=" << GetParam() << ": "
                           << result.error().Message();
}

INSTANTIATE_TEST_SUITE_P(Seeded, NodesModel, testing::ValuesIn(Seeds(4)), testing::PrintToStringParamName());

}  // namespace
}  // namespace tierfs::test

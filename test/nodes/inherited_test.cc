// A backing file that the command had open before the nodes mounted.

#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using NodesInherited = NodesTest;

TEST_F(NodesInherited, EveryNodesAppendsMixWithThoseOfTheDescriptor) {
  const Fd output = OpenPath(store_ / "out", O_WRONLY | O_CREAT | O_APPEND);
  const Words job{
      "--",  "bash",  "-ec",  R"(for node; do echo own; flock "$node/out" echo by name >>"$node/out"; done)",
      "job", Node(0), Node(2)};
  EXPECT_TRUE(Succeeded(Tierfs(LaunchWords("run", land_at_exit_) + job, {.output = output.get()})));
  EXPECT_THAT(ListNames(store_), testing::ElementsAre("out"));
  EXPECT_TRUE(Holds(store_ / "out", "own\nby name\nown\nby name\n"));
}

}  // namespace
}  // namespace tierfs::test

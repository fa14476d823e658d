// State folders and pools that are deleted under living daemons.

#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

class NodesWiped : public NodesTest {
 protected:
  void Wipe(int rank) const {
    std::error_code ignored;  // The daemon may be putting things back already.
    for (const Path& folder : {StateOf(rank), TierOf(rank)}) remove_all(folder, ignored);
  }
};

TEST_F(NodesWiped, OneNodesWipeLandsEveryNodesFilesAndTheJobEndsWell) {
  Mount(land_at_exit_);
  WriteOnEveryNode();
  Wipe(1);
  EXPECT_TRUE(Eventually([&] { return ListNames(store_) == Words{NameBy(0), NameBy(1), NameBy(2)}; }));
  for (int rank = 0; rank < kNodes; ++rank) Wipe(rank);
  WriteFile(Node(2) / "late", "late");
  Unmount(1);
  ExpectEveryNodesFileIn(store_);
  EXPECT_TRUE(Holds(store_ / "late", "late"));
}

TEST_F(NodesWiped, WhatIsPutBackCanBeRecovered) {
  SlowDir& slow = UseSlowBacking();
  Mount();
  slow.RefuseWrites(EDQUOT);
  WriteOnEveryNode();
  for (int rank = 0; rank < kNodes; ++rank) Wipe(rank);
  for (int rank = 0; rank < kNodes; ++rank) {
    const Path log = StateOf(rank) / "tierfs.log";
    ASSERT_TRUE(
        Eventually([&] { return exists(log) && ReadFile(log).find("it is put back") != std::string::npos; }));
  }
  Crash(0);
  slow.Heal();
  EXPECT_TRUE(Succeeded(Tierfs(RecoverWords())));
  ExpectEveryNodesFileIn(store_);
  ExpectCleanEnd();
}

}  // namespace
}  // namespace tierfs::test

// Nodes that share nothing but a network.

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

// Each rank has a network namespace, with a wire to a bridge. The bridge and mpirun have one too, so the
// machine's own network is never touched, and the addresses (RFC 5737's) lead nowhere else.
class NodesNetwork : public NodesTest {
 protected:
  ~NodesNetwork() override {
    for (const std::string& name : made_) RunProgram({"ip", "netns", "delete", name});
  }

  void SetUp() override {
    const Outcome possible = RunShell("ip netns add " + hub_, {});
    if (!Succeeded(possible)) GTEST_SKIP() << "Network namespaces need root and iproute2: " << possible.err;
    made_.push_back(hub_);
    const Outcome bridged = RunShell(R"sh(
        ip -n $HUB link set lo up
        ip -n $HUB link add switch type bridge
        ip -n $HUB link add spare type veth  # Only to learn whether the kernel can.
        ip -n $HUB address add 192.0.2.254/24 dev switch
        ip -n $HUB link set switch up)sh",
                                     {}, {"HUB=" + hub_});
    if (!Succeeded(bridged)) GTEST_SKIP() << "The kernel has no bridge or veth devices: " << bridged.err;
    for (int rank = 0; rank < kNodes; ++rank) ASSERT_TRUE(Succeeded(Connect(rank)));

    WriteFile(disk_ / "enter", "exec nsenter --net=/run/netns/" + prefix_ + "$OMPI_COMM_WORLD_RANK \"$@\"\n");
    // The ranks reach mpirun over TCP too, and by default it listens only on its own loopback.
    launcher_ = fmt::format(
        "nsenter --net=/run/netns/{} env PMIX_MCA_ptl_tcp_remote_connections=1 "
        "PMIX_MCA_ptl_tcp_if_include=switch "
        "{} --mca pml ob1 --mca btl tcp,self --mca btl_tcp_if_include wire sh {}",
        hub_, Mpirun(kNodes), ShellQuote((disk_ / "enter").native()));
  }

  // `direction` is "tx" or "rx".
  [[nodiscard]] uint64_t WireBytes(int rank, const std::string& direction) const {
    const Outcome link =
        RunProgram({"ip", "-n", NamespaceOf(rank), "-json", "-stats", "link", "show", "wire"});
    return nlohmann::json::parse(link.out).at(0).at("stats64").at(direction).at("bytes");
  }

 private:
  [[nodiscard]] std::string NamespaceOf(int rank) const { return prefix_ + std::to_string(rank); }

  Outcome Connect(int rank) {
    Outcome added = RunProgram({"ip", "netns", "add", NamespaceOf(rank)});
    if (!Succeeded(added)) return added;
    made_.push_back(NamespaceOf(rank));
    return RunShell(R"sh(
        ip -n $HUB link add port$RANK type veth peer name wire netns $NODE
        ip -n $HUB link set port$RANK master switch up
        ip -n $NODE address add 192.0.2.$((RANK + 1))/24 dev wire
        ip -n $NODE link set wire up
        ip -n $NODE link set lo up)sh",
                    {}, {"HUB=" + hub_, "NODE=" + NamespaceOf(rank), fmt::format("RANK={}", rank)});
  }

  const std::string prefix_ = disk_.path().filename().native() + "-";
  const std::string hub_ = prefix_ + "hub";
  Words made_;
};

TEST_F(NodesNetwork, NodesThatShareOnlyWiresShareFilesAndTiers) {
  Mount(land_at_exit_);
  const std::string data = Noise(6 * kMiB);
  WriteFile(Node(1) / "own", data);
  EXPECT_LT(WireBytes(1, "tx"), kMiB);
  EXPECT_TRUE(Holds(Node(2) / "own", data));
  EXPECT_GE(WireBytes(1, "tx"), data.size());
  EXPECT_GE(WireBytes(2, "rx"), data.size());
  EXPECT_LT(WireBytes(0, "rx"), kMiB) << "the data went by way of rank 0";

  const std::string large = Noise(20 * kMiB, 1);
  WriteFile(Node(0) / "borrowing", large);
  EXPECT_GE(WireBytes(0, "tx"), large.size() - 16 * kMiB);
  EXPECT_THAT(ListNames(store_), IsEmpty());
  WriteShared("shared", data);
  ExpectEveryNodeReads("borrowing", large);
  ExpectEveryNodeReads("shared", data);

  Unmount(2);
  EXPECT_THAT(ListNames(store_), ElementsAre("borrowing", "own", "shared"));
  EXPECT_TRUE(Holds(store_ / "own", data));
  EXPECT_TRUE(Holds(store_ / "borrowing", large));
  EXPECT_TRUE(Holds(store_ / "shared", data));
}

}  // namespace
}  // namespace tierfs::test

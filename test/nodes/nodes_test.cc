#include "test/nodes/nodes_test.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/syscall.h>

#include <csignal>
#include <cstdlib>
#include <future>
#include <iostream>
#include <nlohmann/json.hpp>
#include <stdexcept>

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;

constexpr Duration kTestLimit = 120s;
constexpr Duration kCleanupLimit = 5s;

Outcome Checked(const Words& words) {
  Outcome outcome = Tierfs(words);
  if (!Succeeded(outcome))
    throw std::runtime_error("tierfs " + words.front() + " failed: " + testing::PrintToString(outcome));
  return outcome;
}

}  // namespace

testing::AssertionResult Holds(const Path& file, std::string_view data) {
  if (!exists(file)) return testing::AssertionFailure() << file << " does not exist";
  return SameBytes(ReadFile(file), data) << " in " << file;
}

void InParallel(int count, const std::function<void(int)>& work) {
  std::vector<std::future<void>> threads;
  threads.reserve(count);
  for (int index = 0; index < count; ++index) threads.push_back(std::async(std::launch::async, work, index));
  for (std::future<void>& thread : threads) thread.get();
}

void Close(Fd& file) {
  if (close(file.Release()) != 0) ThrowErrno("close");
}

void WriteShare(const Fd& file, int rank, std::string_view data, size_t record_bytes) {
  for (size_t offset = rank * record_bytes; offset < data.size(); offset += kNodes * record_bytes)
    WriteAt(file, offset, data.substr(offset, record_bytes));
}

void NodesTest::SetUpTestSuite() {
  setenv("OMPI_ALLOW_RUN_AS_ROOT", "1", 1);
  setenv("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1", 1);
}

NodesTest::NodesTest() : watchdog_(disk_.path(), kTestLimit, [this] { KillDaemons(); }) {
  for (int rank = 0; rank < kNodes; ++rank) MakeFoldersOf(rank);
  UseRamTiers("16M");
}

NodesTest::~NodesTest() {
  const Words tierfs{BuiltProgram("tierfs")};
  for (int rank = 0; rank < kNodes; ++rank) {
    const Path log = StateOf(rank) / "tierfs.log";
    if (HasFailure() && exists(log)) std::cerr << log << ":\n" << ReadFile(log);
    if (MountType(Node(rank)).empty()) continue;
    // A mount that was to be refused has daemons that nobody has looked for.
    const Outcome status = RunProgram(tierfs + Words{"status", Node(rank), "--json"}, {}, kCleanupLimit);
    if (!Succeeded(status)) continue;
    AdoptDaemons(nlohmann::json::parse(status.out, nullptr, /*allow_exceptions=*/false));
    RunProgram(tierfs + Words{"unmount", Node(rank), "--timeout", "100ms", "--discard-lost"}, {},
               kCleanupLimit);
  }
  // A daemon cannot die while it waits for a stalled backing directory.
  KillDaemons();
  slow_dir_.reset();
  DetachMountsBelow(disk_.path());
  EXPECT_TRUE(DaemonsEnd());
}

std::string NodesTest::Mpirun(int ranks) { return fmt::format("mpirun -np {} --oversubscribe", ranks); }

Path NodesTest::Node(int rank) const { return disk_ / fmt::format("node{}", rank); }
Path NodesTest::StateOf(int rank) const { return disk_ / fmt::format("state{}", rank); }
Path NodesTest::TierOf(int rank) const { return memory_ / std::to_string(rank); }

void NodesTest::MakeFoldersOf(int rank) const {
  disk_.Folder(Node(rank).filename());
  memory_.Folder(TierOf(rank).filename());
}

SlowDir& NodesTest::UseSlowBacking(const SlowDirOptions& options) {
  backing_ = disk_.Folder("slow");
  return slow_dir_.emplace(store_, backing_, options);
}

void NodesTest::UseRamTiers(const std::string& size_each) {
  tier_options_ = {"--tier", "ram:" + size_each + ":" + (memory_ / "{rank}").native()};
}

Words NodesTest::LaunchWords(const std::string& command, const Words& options) const {
  return Words{command, backing_, disk_ / "node{rank}"} +
         Words{"--launcher", launcher_, "--state", disk_ / "state{rank}"} + tier_options_ + options;
}

Words NodesTest::RecoverWords(const Words& options) const {
  return Words{"recover", "--launcher", launcher_, "--state", disk_ / "state{rank}"} + options;
}

void NodesTest::Mount(const Words& options) {
  Checked(LaunchWords("mount", options));
  if (MountedCount() != kNodes) throw std::runtime_error("mount returned before every node was mounted");
  FindDaemons();
}

void NodesTest::Unmount(int rank) const {
  Checked({"unmount", Node(rank)});
  ExpectCleanEnd();
}

int NodesTest::MountedCount() const {
  int count = 0;
  for (int rank = 0; rank < kNodes; ++rank) count += MountType(Node(rank)) == "fuse.tierfs" ? 1 : 0;
  return count;
}

void NodesTest::ExpectCleanEnd() const {
  EXPECT_EQ(MountedCount(), 0);
  for (int rank = 0; rank < kNodes; ++rank) {
    EXPECT_THAT(ListNames(TierOf(rank)), testing::IsEmpty()) << "rank " << rank;
    EXPECT_FALSE(exists(StateOf(rank) / "records")) << "rank " << rank;
  }
  EXPECT_TRUE(DaemonsEnd());
}

nlohmann::json NodesTest::Ask(const Words& words) {
  return nlohmann::json::parse(Checked(words + Words{"--json"}).out);
}

nlohmann::json NodesTest::Status(int rank) const { return Ask({"status", Node(rank)}); }

uint64_t NodesTest::CounterOf(int rank, const std::string& field) const {
  return Status().at("nodes").at(rank).at(field);
}

uint64_t NodesTest::TotalOf(const std::string& field) const {
  const nlohmann::json status = Status();
  uint64_t total = 0;
  for (const nlohmann::json& node : status.at("nodes")) total += node.at(field).get<uint64_t>();
  return total;
}

void NodesTest::FindDaemons() {
  AdoptDaemons(Status());
  for (int rank = 0; rank < kNodes; ++rank) {
    if (!DaemonRuns(rank))
      throw std::runtime_error(fmt::format("the status has no daemon for rank {}", rank));
  }
}

void NodesTest::AdoptDaemons(const nlohmann::json& status) {
  if (!status.contains("nodes")) return;
  const std::scoped_lock lock(daemons_mutex_);
  daemons_.clear();
  for (const nlohmann::json& node : status.at("nodes"))
    daemons_.emplace_back(static_cast<int>(syscall(SYS_pidfd_open, node.at("pid").get<pid_t>(), 0)));
}

void NodesTest::SignalDaemon(int rank, int signal) const {
  const std::scoped_lock lock(daemons_mutex_);
  syscall(SYS_pidfd_send_signal, daemons_.at(rank).get(), signal, nullptr, 0);
}

void NodesTest::KillDaemons() const {
  const std::scoped_lock lock(daemons_mutex_);
  for (const Fd& daemon : daemons_) syscall(SYS_pidfd_send_signal, daemon.get(), SIGKILL, nullptr, 0);
}

bool NodesTest::DaemonRuns(int rank) const {
  const std::scoped_lock lock(daemons_mutex_);
  if (rank >= std::ssize(daemons_) || !daemons_[rank].valid()) return false;
  pollfd ended{.fd = daemons_[rank].get(), .events = POLLIN};
  return poll(&ended, 1, 0) != 1;
}

bool NodesTest::DaemonsEnd() const {
  return Eventually([this] {
    for (int rank = 0; rank < kNodes; ++rank) {
      if (DaemonRuns(rank)) return false;
    }
    return true;
  });
}

void NodesTest::Crash(int rank) const {
  SignalDaemon(rank, SIGKILL);
  if (!DaemonsEnd()) throw std::runtime_error(fmt::format("a daemon has outlived rank {}", rank));
}

std::string NodesTest::NameBy(int rank) { return fmt::format("written-on-{}", rank); }
std::string NodesTest::DataBy(int rank) { return Noise(1'500'001 + rank, 100 + rank); }

void NodesTest::WriteOnEveryNode() const {
  InParallel(kNodes, [this](int rank) { WriteFile(Node(rank) / NameBy(rank), DataBy(rank)); });
}

void NodesTest::WriteShared(const std::string& name, std::string_view data) const {
  constexpr size_t kRecordBytes = 47'008;  // Not a multiple of a page.
  InParallel(kNodes, [&](int rank) {
    Fd file = OpenPath(Node(rank) / name, O_WRONLY | O_CREAT);
    WriteShare(file, rank, data, kRecordBytes);
    Close(file);
  });
}

void NodesTest::ExpectEveryNodesFileIn(const Path& folder) {
  for (int rank = 0; rank < kNodes; ++rank) EXPECT_TRUE(Holds(folder / NameBy(rank), DataBy(rank)));
}

void NodesTest::ExpectEveryNodeReads(const std::string& name, std::string_view data) const {
  InParallel(kNodes, [&](int rank) { EXPECT_TRUE(Holds(Node(rank) / name, data)); });
}

}  // namespace tierfs::test

#pragma once

#include <gmock/gmock.h>

#include <functional>
#include <memory>
#include <mutex>
#include <nlohmann/json_fwd.hpp>
#include <optional>
#include <string>
#include <vector>

#include "base/bytes.h"
#include "test/support/endings.h"
#include "test/support/eventually.h"
#include "test/support/files.h"
#include "test/support/mounted_test.h"
#include "test/support/noise.h"

namespace tierfs::test {

inline constexpr int kNodes = 3;

// The file exists and holds exactly `data`.
testing::AssertionResult Holds(const Path& file, std::string_view data);

// Calls `work` with 0 to `count` - 1, each on a thread of its own, and passes on what they throw.
void InParallel(int count, const std::function<void(int)>& work);
// Throws if the close fails.
void Close(Fd& file);
// Writes the records of `data` that fall to `rank` when the nodes take turns.
void WriteShare(const Fd& file, int rank, std::string_view data, size_t record_bytes);

// Three ranks under mpirun on this machine. Each stands for a node, with a mountpoint, a state folder and
// tiers of its own. Whatever the test does, it ends within the time limit and leaves no mount or daemon.
//
// Starting a program closes its copies of our descriptors, and a close shows a node's writes to the others.
// So a test of unpublished writes runs no command while it has a file open.
class NodesTest : public testing::Test {
 protected:
  static void SetUpTestSuite();
  NodesTest();
  ~NodesTest() override;

  static std::string Mpirun(int ranks);
  [[nodiscard]] Path Node(int rank) const;
  [[nodiscard]] Path StateOf(int rank) const;
  [[nodiscard]] Path TierOf(int rank) const;
  // Makes the mountpoint and the tier's folder.
  void MakeFoldersOf(int rank) const;

  // Call these before mounting.
  SlowDir& UseSlowBacking(const SlowDirOptions& options = {});
  void UseRamTiers(const std::string& size_each);

  // `command` is "mount" or "run".
  [[nodiscard]] Words LaunchWords(const std::string& command, const Words& options = {}) const;
  [[nodiscard]] Words RecoverWords(const Words& options = {}) const;
  // These two throw if the command fails.
  void Mount(const Words& options = {});
  void Unmount(int rank = 0) const;
  [[nodiscard]] int MountedCount() const;
  // No mount, daemon, pool or records are left.
  void ExpectCleanEnd() const;

  // What a command prints with --json. Throws if it fails.
  static nlohmann::json Ask(const Words& words);
  [[nodiscard]] nlohmann::json Status(int rank = 0) const;
  // A counter in the status's "nodes", of one of them or summed over all.
  [[nodiscard]] uint64_t CounterOf(int rank, const std::string& field) const;
  [[nodiscard]] uint64_t TotalOf(const std::string& field) const;

  // Learns from the status which processes the daemons are. Mount does it.
  void FindDaemons();
  void SignalDaemon(int rank, int signal) const;
  [[nodiscard]] bool DaemonRuns(int rank) const;
  [[nodiscard]] bool DaemonsEnd() const;
  // Kills one daemon, and returns once the others have followed it.
  void Crash(int rank) const;

  // WriteOnEveryNode gives each node a file of its own, with this name and these contents.
  static std::string NameBy(int rank);
  static std::string DataBy(int rank);
  void WriteOnEveryNode() const;
  static void ExpectEveryNodesFileIn(const Path& folder);

  // All nodes write parts of one file at once, and close it.
  void WriteShared(const std::string& name, std::string_view data) const;
  void ExpectEveryNodeReads(const std::string& name, std::string_view data) const;

  const TempDir disk_{TempDir::kDisk};
  const TempDir memory_{TempDir::kMemory};
  const Path store_ = disk_.Folder("store");  // Where landed files really are.
  Path backing_ = store_;                     // Where tierfs sees them.
  std::string launcher_ = Mpirun(kNodes);
  Words tier_options_;
  const Words land_at_exit_{"--flush", "exit"};

 private:
  void AdoptDaemons(const nlohmann::json& status);
  void KillDaemons() const;

  mutable std::mutex daemons_mutex_;  // The watchdog's thread kills them.
  std::vector<Fd> daemons_;           // By rank. They are not our children, so only a pidfd names one safely.
  std::optional<SlowDir> slow_dir_;
  Watchdog watchdog_;
};

}  // namespace tierfs::test

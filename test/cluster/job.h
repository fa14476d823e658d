#pragma once

#include <deque>
#include <map>
#include <memory>
#include <vector>

#include "base/env/mutex.h"
#include "cluster/metadata/head.h"
#include "cluster/node.h"
#include "cluster/protocol.h"
#include "test/cluster/wires/wires.h"
#include "test/fs/reference/core_driver.h"
#include "test/fs/reference/syscall_driver.h"
#include "test/support/temp_dir.h"

namespace tierfs::test {

// Three nodes with tiny tiers and short waits, and no mounts. Its functions throw when they fail.
class Job {
 public:
  static constexpr cluster::Rank kRanks = 3;
  static constexpr uint32_t kSegment = 16 * kKiB;

  Job();
  ~Job() { Stop(); }

  void Start();
  // Ends the nodes without closing anything, as a crash does.
  void Stop();
  // Opens what they left, and lands it.
  fs::Drained Recover(const fs::FlushRequest& request = {});
  fs::Drained Drain(const fs::FlushRequest& request = {});
  // Lands everything, and removes pools and records unless they are to be kept.
  void Finish();

  CoreDriver& files(cluster::Rank rank) { return *drivers_.at(rank); }
  cluster::Node& node(cluster::Rank rank) { return *nodes_.at(rank); }
  cluster::RpcEndpoint& rpc(cluster::Rank rank) { return endpoints_.at(rank); }
  fs::Volume& volume() { return head_->volume(); }
  Wires& wires() { return *wires_; }
  // Makes what was written on a node visible on the others, as any lock call does.
  Result<> Publish(cluster::Rank rank, Handle file);
  uint64_t SentMessages();
  [[nodiscard]] Path RamOf(cluster::Rank rank) const { return memory_.Folder(std::to_string(rank)); }
  [[nodiscard]] Path DiskOf(cluster::Rank rank) const { return disk_.Folder("tier" + std::to_string(rank)); }

 private:
  void Connect();
  [[nodiscard]] fs::VolumeOptions OptionsOf(cluster::Rank rank) const;

  const TempDir memory_{TempDir::kMemory};
  const TempDir disk_{TempDir::kDisk};

 public:
  // For the next Start. At first nothing lands unless it must.
  placement::Settings settings;
  std::vector<fs::PipelineRule> pipelines;
  bool keep = false;
  uint64_t ram_segments = 8;
  uint64_t disk_segments = 0;
  std::string boot_id = "boot";
  const Path backing_dir = disk_.Folder("backing");
  SyscallDriver backing{backing_dir};
  std::map<cluster::Rank, Path> views;  // Where some ranks see the backing directory instead.

 private:
  std::unique_ptr<Wires> wires_;
  std::deque<cluster::RpcEndpoint> endpoints_;
  std::vector<std::unique_ptr<cluster::Node>> nodes_;
  std::unique_ptr<cluster::Head> head_;
  std::vector<std::unique_ptr<CoreDriver>> drivers_;
};

}  // namespace tierfs::test

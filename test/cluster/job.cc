#include "test/cluster/job.h"

#include "test/fs/reference/must.h"

namespace tierfs::test {

using cluster::Rank;
using namespace std::chrono_literals;

Job::Job()
    : settings{.flush = placement::FlushTrigger::kExit,
               .flush_interval = 10ms,
               .revalidate_after = 50ms,
               .publish_open_after = 2s,
               .pass_on_for = 600s,
               .first_retry_after = 2ms,
               .landing_threads = 4,
               .organize_every = 10ms} {
  std::filesystem::permissions(backing_dir, static_cast<std::filesystem::perms>(0755));
}

fs::VolumeOptions Job::OptionsOf(Rank rank) const {
  fs::VolumeOptions options{.backing = views.contains(rank) ? views.at(rank) : backing_dir,
                            .state = disk_.Folder("state" + std::to_string(rank)),
                            .tiers = {{"ram", {{RamOf(rank), ram_segments * kSegment}}}},
                            .placement = settings,
                            .pipelines = pipelines,
                            .keep = keep,
                            .segment_bytes = kSegment,
                            .cached_inodes = 8,
                            .boot_id = boot_id};
  if (disk_segments > 0) options.tiers.push_back({"disk", {{DiskOf(rank), disk_segments * kSegment}}});
  return options;
}

void Job::Connect() {
  wires_ = std::make_unique<Wires>(kRanks);
  for (Rank rank = 0; rank < kRanks; ++rank) endpoints_.emplace_back(wires_->End(rank)).Start();
}

void Job::Start() {
  Connect();
  for (Rank rank = 0; rank < kRanks; ++rank) {
    nodes_.push_back(Must(cluster::Node::Open(endpoints_[rank], OptionsOf(rank), "host")));
    drivers_.push_back(std::make_unique<CoreDriver>(nodes_.back()->file_system()));
  }
  head_ = Must(cluster::Head::Open(endpoints_[0], node(0), OptionsOf(0)));
}

void Job::Stop() {
  drivers_.clear();
  head_.reset();
  nodes_.clear();
  endpoints_.clear();
}

fs::Drained Job::Recover(const fs::FlushRequest& request) {
  Stop();
  Connect();
  for (Rank rank = 0; rank < kRanks; ++rank)
    nodes_.push_back(Must(cluster::Node::Reopen(endpoints_[rank], OptionsOf(rank))));
  head_ = Must(cluster::Head::Reopen(endpoints_[0], node(0), OptionsOf(0)));
  return Must(volume().Finish(request));
}

fs::Drained Job::Drain(const fs::FlushRequest& request) { return Must(volume().Drain(request)); }

void Job::Finish() {
  for (const auto& node : nodes_) node->ReleaseAll();
  if (!Must(volume().Finish({})).landed) throw std::runtime_error("some data has not landed");
  head_.reset();
  for (const auto& node : nodes_) Must(node->Close(keep));
  Stop();
}

Result<> Job::Publish(Rank rank, Handle file) {
  return node(rank).sharing().SetLock(files(rank).FileOf(file), {}, false);
}

uint64_t Job::SentMessages() {
  uint64_t messages = 0;
  for (cluster::RpcEndpoint& rpc : endpoints_) messages += rpc.queue().sent_messages();
  return messages;
}

}  // namespace tierfs::test

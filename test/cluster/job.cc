#include "test/cluster/job.h"

#include <algorithm>
#include <list>

#include "test/fs/reference/must.h"

namespace tierfs::test {

using cluster::Payload;
using cluster::Rank;
using namespace std::chrono_literals;

class Wires::Plug final : public cluster::Transport {
 public:
  Plug(Wires& wires, Rank rank, Rank ranks) : wires_(wires), rank_(rank), ranks_(ranks) {}

  [[nodiscard]] Rank rank() const override { return rank_; }
  [[nodiscard]] Rank size() const override { return ranks_; }
  [[nodiscard]] bool busy() const override { return !receives_.empty(); }

  void SendSmall(Rank to, std::string bytes) override {
    if (bytes.size() > kMostSmallBytes) throw std::length_error("a small message is too large");
    const std::lock_guard lock(wires_.mutex_);
    wires_.plugs_[to]->small_.emplace_back(rank_, std::move(bytes));
  }

  void SendBulk(Rank to, uint32_t tag, Payload payload) override {
    const std::lock_guard lock(wires_.mutex_);
    wires_.plugs_[to]->bulk_.push_back({{rank_, tag}, {payload.bytes.begin(), payload.bytes.end()}});
  }

  void ReceiveBulk(Rank from, uint32_t tag, MutableBytes into, std::function<void()> done) override {
    receives_.push_back({{from, tag}, into, std::move(done)});
  }

  bool Poll(const std::function<void(Rank, std::string_view)>& on_small) override {
    std::unique_lock lock(wires_.mutex_);
    const auto small = std::exchange(small_, {});
    const size_t received = std::erase_if(receives_, [this](const Receive& receive) {
      const auto sent = std::ranges::find(bulk_, receive.label, &Sent::label);
      if (sent == bulk_.end()) return false;
      std::ranges::copy(sent->bytes, receive.into.begin());
      if (wires_.garbles_) ++receive.into[receive.into.size() / 2];
      bulk_.erase(sent);
      receive.done();
      return true;
    });
    lock.unlock();
    for (const auto& [from, bytes] : small) on_small(from, bytes);
    return !small.empty() || received > 0;
  }

 private:
  using Label = std::pair<Rank, uint32_t>;
  struct Sent {
    Label label;
    std::string bytes;
  };
  struct Receive {
    Label label;
    MutableBytes into;
    std::function<void()> done;
  };

  Wires& wires_;
  const Rank rank_;
  const Rank ranks_;
  std::list<Receive> receives_;
  // What has reached this end. Guarded by the wires' lock.
  std::vector<std::pair<Rank, std::string>> small_;
  std::list<Sent> bulk_;
};

Wires::Wires(Rank ranks) {
  for (Rank rank = 0; rank < ranks; ++rank) plugs_.push_back(std::make_unique<Plug>(*this, rank, ranks));
}

Wires::~Wires() = default;

cluster::Transport& Wires::End(Rank rank) { return *plugs_.at(rank); }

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
  head_ = Must(cluster::Head::Open(endpoints_[0], OptionsOf(0)));
}

void Job::Stop() {
  drivers_.clear();
  head_.reset();
  nodes_.clear();
  endpoints_.clear();
}

cluster::Drained Job::Recover(const fs::FlushRequest& request) {
  Stop();
  Connect();
  for (Rank rank = 0; rank < kRanks; ++rank)
    nodes_.push_back(Must(cluster::Node::Reopen(endpoints_[rank], OptionsOf(rank))));
  head_ = Must(cluster::Head::Reopen(endpoints_[0], OptionsOf(0)));
  return Must(head_->Finish(request, {}));
}

cluster::Drained Job::Drain(const fs::FlushRequest& request) { return Must(head_->Drain(request, {})); }

void Job::Finish() {
  for (const auto& node : nodes_) node->ReleaseAll();
  if (!Must(head_->Finish({}, {})).landed) throw std::runtime_error("some data has not landed");
  head_.reset();
  for (const auto& node : nodes_) Must(node->Destroy());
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

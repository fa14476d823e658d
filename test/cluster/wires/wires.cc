#include "test/cluster/wires/wires.h"

#include <algorithm>
#include <list>
#include <stdexcept>
#include <utility>

namespace tierfs::test {

using cluster::Payload;
using cluster::Rank;

class Wires::Plug final : public cluster::Transport {
 public:
  Plug(Wires& wires, Rank rank, Rank ranks) : wires_(wires), rank_(rank), ranks_(ranks) {}

  [[nodiscard]] Rank rank() const override { return rank_; }
  [[nodiscard]] Rank size() const override { return ranks_; }
  [[nodiscard]] bool busy() const override { return !receives_.empty(); }

  void SendSmall(Rank to, std::string bytes) override {
    if (bytes.size() > kMostSmallBytes) throw std::length_error("a small message is too large");
    const MutexLock lock(wires_.mutex_);
    wires_.plugs_[to]->small_.emplace_back(rank_, std::move(bytes));
  }

  void SendBulk(Rank to, uint32_t tag, Payload payload) override {
    const MutexLock lock(wires_.mutex_);
    wires_.plugs_[to]->bulk_.push_back({{rank_, tag}, {payload.bytes.begin(), payload.bytes.end()}});
  }

  void ReceiveBulk(Rank from, uint32_t tag, MutableBytes into, std::function<void()> done) override {
    receives_.push_back({{from, tag}, into, std::move(done)});
  }

  bool Poll(const std::function<void(Rank, std::string_view)>& on_small) override {
    MutexLock lock(wires_.mutex_);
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

}  // namespace tierfs::test

#include "net/heartbeat.h"

namespace tierfs::cluster {
namespace {

constexpr Duration kBeat = std::chrono::seconds(1);
constexpr unsigned kMostSilentBeats = 20;

}  // namespace

Heartbeat::Heartbeat(RpcEndpoint& rpc, std::function<void(Rank)> on_death)
    : rpc_(rpc), on_death_(std::move(on_death)), ticker_(kBeat, [this] { Beat(); }) {
  const MutexLock lock(rpc_.hooks_mutex);
  rpc_.on_signal = [this](const Message& message) {
    silent_beats_ = 0;
    if (message.kind == Message::Kind::kAbort) dead_ = static_cast<int64_t>(message.id);
  };
}

Heartbeat::~Heartbeat() {
  const MutexLock lock(rpc_.hooks_mutex);
  rpc_.on_signal = {};
}

// It only posts, since a transport that has lost a rank may never return.
void Heartbeat::Beat() {
  const Rank ranks = rpc_.size();
  if (ranks == 1) return;
  if (dead_ >= 0) {
    on_death_(dead_);
  } else if (++silent_beats_ <= kMostSilentBeats) {
    rpc_.queue().Post({.kind = Message::Kind::kHeartbeat, .peer = (rpc_.rank() + 1) % ranks});
    rpc_.RelieveBusyServers();
  } else {
    const Rank dead = (rpc_.rank() + ranks - 1) % ranks;
    dead_ = dead;
    for (Rank to = 0; to < ranks; ++to) {
      if (to != dead && to != rpc_.rank())
        rpc_.queue().Post({.kind = Message::Kind::kAbort, .peer = to, .id = dead});
    }
  }
}

}  // namespace tierfs::cluster

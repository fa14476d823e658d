#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "base/bytes.h"

namespace tierfs::cluster {

using Rank = uint32_t;

// Bytes, and whatever keeps them in place.
struct Payload {
  static Payload Of(std::string text) {
    auto owned = std::make_shared<std::string>(std::move(text));
    return {*owned, owned};
  }

  Bytes bytes;
  std::shared_ptr<void> keeper;
};

// Carries bytes between the ranks of a job, on two channels that do not wait for each other. Nothing here
// waits, and nothing moves between two calls of Poll. For one thread at a time.
class Transport {
 public:
  static constexpr size_t kMostSmallBytes = 64 * kKiB;
  static constexpr uint32_t kBulkTags = 32768;

  virtual ~Transport() = default;

  [[nodiscard]] virtual Rank rank() const = 0;
  [[nodiscard]] virtual Rank size() const = 0;

  // Those from one rank to another arrive in order.
  virtual void SendSmall(Rank to, std::string bytes) = 0;
  // Transfers from one rank with one tag are matched in order. `done` is called from Poll.
  virtual void SendBulk(Rank to, uint32_t tag, Payload payload) = 0;
  virtual void ReceiveBulk(Rank from, uint32_t tag, MutableBytes into, std::function<void()> done) = 0;

  // True if anything arrived or was finished. `on_small` may call ReceiveBulk.
  virtual bool Poll(const std::function<void(Rank from, std::string_view bytes)>& on_small) = 0;
  // Whether a send or a bulk receive is under way.
  [[nodiscard]] virtual bool busy() const = 0;
};

}  // namespace tierfs::cluster

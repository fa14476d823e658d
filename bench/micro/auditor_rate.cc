// Prints how many events a second go through the queue, the auditor and the predictors, on one core.
// A third each are forward, strided and random reads.

#include <fmt/core.h>

#include <ctime>
#include <random>

#include "prefetch/auditor.h"

namespace tierfs::prefetch {
namespace {

constexpr size_t kEvents = 1 << 21;
constexpr size_t kBatch = 256;
constexpr uint64_t kFiles = 4;
constexpr uint64_t kFileBytes = kGiB;
constexpr uint64_t kReadBytes = 64 * kKiB;
constexpr uint64_t kBlocks = kFileBytes / kReadBytes;

// Takes every forecast, and has nothing stored.
struct WillingHost final : Auditor::Host {
  bool Offer(size_t /*predictor*/, const Forecast& /*forecast*/) override { return true; }
  void Withdraw(FileId /*file*/, Range /*range*/) override {}
  metad::Link NameOf(FileId /*file*/) override { return {}; }
  std::optional<History> Recall(FileId /*file*/) override { return std::nullopt; }
  void Remember(FileId /*file*/, const History& /*history*/) override {}
  void Warm(FileId /*file*/, uint64_t /*index*/, const metad::Heat& /*heat*/) override {}
};

// A program for each file reads the block that `block` gives for each of its turns.
double SecondsFor(const auto& block) {
  WillingHost host;
  Auditor auditor(host, {}, {});
  EventQueue queue(kBatch);
  const std::clock_t start = std::clock();
  for (size_t count = 0; count < kEvents;) {
    for (const size_t end = count + kBatch; count < end; ++count) {
      const uint64_t offset = block(count / kFiles) % kBlocks * kReadBytes;
      queue.Push({.backed = true,
                  .cold = true,
                  .predicts = true,
                  .file = 2 + (count % kFiles),
                  .file_bytes = kFileBytes,
                  .range = {offset, offset + kReadBytes},
                  .now = static_cast<double>(count) * 1e-5});
    }
    for (Event event; queue.Pop(event);) auditor.Handle(event);
  }
  return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
}

void Report() {
  std::minstd_rand random(1);
  const double seconds = SecondsFor([](uint64_t turn) { return turn; }) +
                         SecondsFor([](uint64_t turn) { return 4 * turn; }) +
                         SecondsFor([&](uint64_t) { return random(); });
  fmt::print("{:.0f}\n", 3 * kEvents / seconds);
}

}  // namespace
}  // namespace tierfs::prefetch

int main() { tierfs::prefetch::Report(); }

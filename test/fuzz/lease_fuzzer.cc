// A lease's slot as a broken program may leave it.

#include "base/bytes.h"
#include "fs/lending/lease_board.h"
#include "test/fuzz/fuzzer.h"

namespace tierfs::test {

void Fuzz(std::string_view input) {
  constexpr uint64_t kLentBytes = (3 * kMiB) + 5;
  const auto shared = std::make_unique<lease_slot>();
  const fs::LeaseSlot slot(*shared, 1, 7);
  const Timestamp lent_at = Timestamp::Now();
  slot.Open();
  std::ranges::copy(input.substr(0, sizeof *shared), reinterpret_cast<char*>(shared.get()));

  const fs::LeaseSlot::Written written = slot.Close(kLentBytes, lent_at);
  Require(written.bytes <= kLentBytes && written.calls <= written.bytes, "no more is written than was lent");
  Require(lent_at <= written.at && written.at <= Timestamp::Now(), "it was written during the lease");
  Require(slot.Close(kLentBytes, lent_at).bytes == 0, "it counts once");
  for (size_t position = 0;
       position <= input.size() / sizeof(lease_segment) && position < LEASE_MOST_SEGMENTS; ++position) {
    const auto [bytes, last] = slot.TakeReads(position, kMiB);
    Require(bytes == 0 || (last.begin < last.end && last.end <= kMiB), "a read lies within its segment");
    Require(slot.TakeReads(position, kMiB).first == 0, "it counts once");
  }
}

std::vector<std::string> Samples() { return {std::string(128, '\xff'), std::string(128, '\x01')}; }

}  // namespace tierfs::test

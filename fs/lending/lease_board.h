#pragma once

#include <pthread.h>

#include <memory>
#include <optional>
#include <vector>

#include "base/env/clock.h"
#include "base/result.h"
#include "base/system/fd.h"
#include "fs/lending/lease_protocol.h"
#include "metad/layout/range_set.h"

namespace tierfs::fs {

// Our side of one slot. Its holder can write anything there at any time, so each field is read once, and
// nothing that is read is believed beyond what was lent.
class LeaseSlot {
 public:
  struct Written {
    uint64_t bytes = 0;
    bool copying = false;  // The holder may be in the middle of a further write.
    uint64_t calls = 0;
    Timestamp at;
  };

  LeaseSlot() = default;
  LeaseSlot(lease_slot& shared, uint32_t number, uint32_t token)
      : shared_(&shared), number_(number), token_(token) {}

  void Open() const;
  // Ends the lease. `lent_bytes` could be written under it since `lent_at`.
  [[nodiscard]] Written Close(uint64_t lent_bytes = 0, Timestamp lent_at = {}) const;
  [[nodiscard]] bool returned() const;

  // For reading. `size` bytes of the segment lie at `pool_offset`.
  void Show(size_t position, uint64_t pool_offset, uint64_t size) const;
  void Hide(size_t position) const { Show(position, 0, 0); }
  // How much has been read of that segment since the last call, and the range in it where that ended.
  [[nodiscard]] std::pair<uint64_t, metad::Range> TakeReads(size_t position, uint64_t segment_bytes) const;

  [[nodiscard]] uint32_t number() const { return number_; }
  [[nodiscard]] uint32_t token() const { return token_; }

 private:
  lease_slot* shared_ = nullptr;
  uint32_t number_ = 0;
  uint32_t token_ = 0;
};

// The memory that holds all slots. Not thread-safe.
class LeaseBoard {
 public:
  static Result<std::unique_ptr<LeaseBoard>> Make();
  LeaseBoard(const LeaseBoard&) = delete;
  LeaseBoard& operator=(const LeaseBoard&) = delete;
  ~LeaseBoard();

  // Processes take the daemon to be alive from the first call to the second, unless the thread that makes
  // them dies in between.
  void StartPulse();
  void StopPulse();

  std::optional<LeaseSlot> Take();
  void GiveBack(const LeaseSlot& slot) { free_.push_back(slot.number()); }

  // True only if the process is sure to map no board.
  static bool IsUnmappedBy(pid_t process);

  [[nodiscard]] uint64_t id() const { return id_; }
  [[nodiscard]] int fd() const { return fd_.get(); }

 private:
  LeaseBoard(Fd fd, char* mapping);
  [[nodiscard]] lease_head& head() const { return *reinterpret_cast<lease_head*>(mapping_); }
  [[nodiscard]] pthread_mutex_t* pulse() const;

  Fd fd_;
  char* mapping_;
  uint64_t id_;
  std::vector<uint32_t> free_;  // The last has the warmest pages.
  uint32_t last_token_ = 0;
};

}  // namespace tierfs::fs

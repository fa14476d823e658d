#pragma once

#include <optional>
#include <string>

#include "metad/store/store.h"
#include "prefetch/predictors/history.h"

namespace tierfs::prefetch {

// Files' histories in the store, within a bound. Rows go into the newest of two generations, and when that
// holds half the bound, the older one is erased. Histories are only hints: one that cannot be read is none.
// For one thread at a time.
class HistoryStore {
 public:
  HistoryStore(metad::Store& store, uint64_t segment_bytes, uint64_t most_bytes)
      : store_(store), segment_bytes_(segment_bytes), most_bytes_(most_bytes) {}

  std::optional<History> Get(FileId file);
  // Stages it.
  void Put(FileId file, const History& history);

 private:
  void Survey();

  metad::Store& store_;
  const uint64_t segment_bytes_;
  const uint64_t most_bytes_;
  bool surveyed_ = false;
  uint64_t generation_ = 0;
  uint64_t generation_bytes_ = 0;
};

std::string EncodeHistory(const History& history);
// Safe for any bytes.
std::optional<History> DecodeHistory(std::string_view bytes, uint64_t segment_bytes);

}  // namespace tierfs::prefetch

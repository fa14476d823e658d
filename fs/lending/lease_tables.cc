#include "fs/lending/lease_tables.h"

namespace tierfs::fs {

void LeaseTables::Open(InodeId file, const LeaseSlot& slot, uint64_t offset) {
  const MutexLock lock(mutex_);
  tables_[file].push_back({slot, offset});
  file_count_ = tables_.size();
}

void LeaseTables::Show(InodeId file, const LeaseSlot& slot, size_t position, uint64_t pool_offset,
                       uint64_t size) {
  const MutexLock lock(mutex_);
  for (Table& table : tables_.at(file)) {
    if (table.slot.number() != slot.number() || table.wiped) continue;
    table.positions = std::max(table.positions, position + 1);
    slot.Show(position, pool_offset, size);
  }
}

void LeaseTables::Close(InodeId file, const LeaseSlot& slot) {
  const MutexLock lock(mutex_);
  const auto found = tables_.find(file);
  if (found == tables_.end()) return;
  std::erase_if(found->second, [&](const Table& table) { return table.slot.number() == slot.number(); });
  if (found->second.empty()) tables_.erase(found);
  file_count_ = tables_.size();
}

void LeaseTables::Hide(InodeId file, metad::Range range) {
  if (file_count_ == 0) return;
  const MutexLock lock(mutex_);
  const auto found = tables_.find(file);
  if (found == tables_.end()) return;
  for (const Table& table : found->second) {
    const metad::Range shown{table.offset, table.offset + (table.positions * segment_bytes_)};
    const metad::Range hidden = range.Within(shown);
    for (uint64_t at = RoundDown(hidden.begin, segment_bytes_); !hidden.empty() && at < hidden.end;
         at += segment_bytes_)
      table.slot.Hide((at - shown.begin) / segment_bytes_);
  }
}

void LeaseTables::Wipe(InodeId file) {
  if (file_count_ == 0) return;
  if (const MutexLock lock(mutex_); tables_.contains(file)) {
    for (Table& table : tables_.at(file)) table.wiped = true;
  }
  Hide(file, metad::Range::From(0));
}

}  // namespace tierfs::fs

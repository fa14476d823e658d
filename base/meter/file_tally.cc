#include "base/meter/file_tally.h"

#include <algorithm>
#include <span>
#include <tuple>

namespace tierfs::meter {

void FileTally::Add(uint64_t file, bool writes, uint64_t offset, uint64_t bytes) {
  auto found = entries_.find(file);
  if (found == entries_.end()) {
    if (entries_.size() == kCapacity) ForgetHalf();
    found = entries_.emplace(file, Entry{.credit = forgotten_credit_, .use = {.file = file}}).first;
  }
  Entry& entry = found->second;
  entry.bytes += bytes;
  entry.credit += bytes;
  entry.use.Add(writes, offset, bytes);
}

std::vector<FileUse> FileTally::Busiest(size_t count) const {
  count = std::min(count, entries_.size());
  const std::vector<const Entry*> ranked = Ranked(count);
  std::vector<FileUse> files;
  files.reserve(count);
  for (const Entry* entry : std::span(ranked).first(count)) files.push_back(entry->use);
  return files;
}

std::vector<const FileTally::Entry*> FileTally::Ranked(size_t leaders) const {
  std::vector<const Entry*> ranked;
  ranked.reserve(entries_.size());
  for (const auto& [file, entry] : entries_) ranked.push_back(&entry);
  // Of equals the older file comes first, so that the order does not flicker.
  std::partial_sort(ranked.begin(), ranked.begin() + leaders, ranked.end(),
                    [](const Entry* a, const Entry* b) {
                      return std::tie(b->bytes, a->use.file) < std::tie(a->bytes, b->use.file);
                    });
  return ranked;
}

void FileTally::ForgetHalf() {
  std::vector<const Entry*> ranked = Ranked(kLeaders);
  const auto half = ranked.begin() + (kCapacity / 2);
  std::nth_element(ranked.begin() + kLeaders, half, ranked.end(),
                   [](const Entry* a, const Entry* b) { return a->credit > b->credit; });
  forgotten_credit_ = std::max(forgotten_credit_, (*half)->credit);
  for (const Entry* entry : std::span(half, ranked.end())) entries_.erase(uint64_t{entry->use.file});
}

}  // namespace tierfs::meter

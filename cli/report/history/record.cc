#include "cli/report/history/record.h"

#include <algorithm>
#include <functional>

namespace tierfs::insight {

void Record::Add(Record other) {
  nodes += other.nodes;
  age = std::max(age, other.age);
  totals.requests += other.totals.requests;
  totals.read_bytes += other.totals.read_bytes;
  totals.written_bytes += other.totals.written_bytes;
  totals.cached_opens += other.totals.cached_opens;
  totals.cached_bytes += other.totals.cached_bytes;
  for (size_t cause = 0; cause < meter::kCauses; ++cause)
    totals.blocked.by_cause[cause] += other.totals.blocked.by_cause[cause];
  landing_bytes_per_second += other.landing_bytes_per_second;
  choices = other.choices;
  history.Add(std::move(other.history));
  for (HotFile& file : other.files) {
    const auto known = std::ranges::find(files, file.use.file, [](const HotFile& it) { return it.use.file; });
    if (known == files.end()) {
      files.push_back(std::move(file));
    } else {
      known->use.Add(file.use);
    }
  }
}

void Record::KeepHottest() {
  std::ranges::stable_sort(files, std::greater(),
                           [](const HotFile& it) { return it.use.read_bytes() + it.use.written_bytes(); });
  files.resize(std::min(files.size(), kMostFiles));
}

}  // namespace tierfs::insight

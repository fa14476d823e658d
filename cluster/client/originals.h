#pragma once

#include <absl/container/btree_map.h>
#include <sys/uio.h>

#include <array>
#include <memory>
#include <span>
#include <vector>

#include "base/bytes.h"
#include "base/env/mutex.h"
#include "metad/layout/range_set.h"

namespace tierfs::cluster {

// What a kernel was given of one file's pages. It writes back whole pages, and these tell which bytes a
// program has changed. Safe for concurrent use.
class Originals {
 public:
  using Range = metad::Range;

  struct Difference {
    std::vector<Range> runs;  // In order. A page without an original counts as changed.
    bool current = true;      // No page among them has been retired.
  };

  // `pages` got `pieces`, and zeros after them.
  void Keep(Range pages, std::span<const iovec> pieces);
  // `data` begins at a page, and takes the place of the originals.
  Difference Exchange(uint64_t offset, Bytes data);

  // Take one before pages are dropped, and give it to Retire afterwards.
  uint64_t Mark();
  // A write-back may still be on its way, so they stay until the second Sweep from now.
  void Retire(Range range, uint64_t mark);
  void Sweep();

  // Of memory, for those that are not retired.
  uint64_t bytes();

 private:
  using Image = std::array<char, kPageBytes>;
  struct Page {
    [[nodiscard]] uint64_t weight() const { return retired ? 0 : sizeof(Page) + (image ? kPageBytes : 0); }

    std::unique_ptr<Image> image;  // Null for zeros.
    uint64_t mark = 0;
    bool retired = false;
    bool swept = false;
  };

  void Fill(Page& page, const Image& image) REQUIRES(mutex_);

  Mutex mutex_;
  absl::btree_map<uint64_t, Page> pages_ PROTECTED_BY(mutex_);  // By offset.
  uint64_t marks_ PROTECTED_BY(mutex_) = 0;
  uint64_t bytes_ PROTECTED_BY(mutex_) = 0;
};

}  // namespace tierfs::cluster

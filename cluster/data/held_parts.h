#pragma once

#include <absl/container/flat_hash_map.h>

#include "base/env/mutex.h"
#include "cluster/data/holder.h"
#include "metad/layout/layouts.h"
#include "placement/cache/allocator.h"
#include "placement/cache/buffer.h"
#include "placement/cache/organizer.h"
#include "placement/cache/packer.h"
#include "placement/cache/writer.h"
#include "placement/writeback/schedule/activity.h"

namespace tierfs::cluster {

// The bytes that programs have written and this node holds, for itself or for a node whose tiers were full.
// A part is written until it is sealed, and then only shrinks. Safe for concurrent use.
class HeldParts {
 public:
  struct Parts {
    metad::Layouts& layouts;
    placement::Activity& activity;
    placement::Allocator& allocator;
    placement::Buffer& buffer;
    placement::Packer& packer;
    placement::Organizer& organizer;
    placement::Writer& writer;
    Holder& holder;
  };

  HeldParts(RpcEndpoint& rpc, const Parts& parts);

  LayoutPtr Begin(FileId file, const metad::StoredPolicy& file_policy);
  // `data` lies within one segment. ENOSPC if the tiers have no room just now.
  Result<> Write(Layout& part, uint64_t offset, Bytes data);
  // After it has taken bytes in another way: frees the buckets that those have replaced.
  void SaveRetired(Layout& part);
  // Drops all but `kept`, which is in order. The part then survives the daemon.
  Result<> Seal(uint64_t id, const std::vector<Range>& kept);
  void KeepReceipt(const metad::Receipt& receipt);
  // Those of the file that are not sealed.
  std::vector<uint64_t> Unsealed(FileId file);

 private:
  struct Open {
    FileId file = metad::kNoFile;
    LayoutPtr layout;
  };

  [[nodiscard]] std::vector<Vacancy> Vacancies() const;
  Result<uint64_t> Take(const Put& put, Bytes data);
  Result<> LetGo(const Extents& dropped, const Extents& landed);
  void MarkClean(Layout& part, const metad::RangeSet& ranges);
  void DropIfEmpty(Layout& part);
  Result<> Harden(const Extents& extents);
  Result<std::vector<std::string>> Receipts();

  const Parts parts_;
  std::atomic<uint64_t> last_receipt_;  // Far from those of an earlier daemon.
  Mutex mutex_;
  absl::flat_hash_map<uint64_t, Open> open_ PROTECTED_BY(mutex_);
  Service service_;
};

}  // namespace tierfs::cluster

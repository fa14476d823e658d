#pragma once

#include <absl/container/flat_hash_map.h>

#include <array>
#include <map>

#include "base/env/mutex.h"
#include "cluster/client/originals.h"
#include "cluster/data/borrower.h"
#include "cluster/data/held_parts.h"
#include "cluster/data/holder.h"
#include "fs/lending/lendable.h"
#include "metad/namespace/write_pattern.h"
#include "placement/cache/allocator.h"
#include "placement/cache/writer.h"
#include "placement/rules/settings.h"

namespace tierfs::cluster {

// What cluster/client/pages.h knows of the kernel's pages of one file.
struct CachedPages {
  // Any of them may be stale, and the file has `size` bytes unless that is zero. The kernel hears of it
  // later.
  void Defer(uint64_t size) {
    if (size > 0) overdue_size = size;
    overdue = true;
  }

  std::atomic<bool> used = false;
  std::atomic<bool> known_to_rank_0 = false;
  std::atomic<bool> watched = false;  // Another node has had the file open.
  std::atomic<bool> written = false;  // Through a mapping.
  std::atomic<bool> overdue = false;
  std::atomic<uint64_t> overdue_size = 0;
  std::atomic<uint64_t> unspread = 0;  // The last change that other kernels have not heard of.
  SharedMutex writing_back;            // Keeps originals from being retired. Before the draft's lock.
  Originals originals;
};

// A file that is open on this node, with what has been written to it here that other nodes cannot see yet.
struct Draft {
  explicit Draft(FileId id) : file(id) {}

  [[nodiscard]] bool empty() const { return extents.empty() && lost.empty() && !clears_set_id; }

  const FileId file;
  unsigned opens = 0;                    // Guarded by the lock of Drafts.
  std::atomic<bool> was_locked = false;  // With fcntl, by a program on this node.
  std::atomic<bool> has_set_id = false;
  std::atomic<bool> is_looked_at = false;  // By ServeDue.
  CachedPages pages;

  IoMutex
      mutex;  // Guards the rest. It is held across calls to other nodes, but never while waiting for room.
  std::vector<uint64_t> writers;  // Their handles.
  metad::StoredPolicy file_policy;
  placement::FlushTrigger trigger = placement::FlushTrigger::kPeriodic;
  metad::ExtentMap extents;
  std::vector<Range> lost;
  LayoutPtr own_part;
  std::map<Rank, uint64_t> borrowed_parts;
  std::optional<Borrower::Loan> last_loan;
  Timestamp mtime;
  Instant since;  // Of the first write.
  metad::WritePattern writing;
  bool clears_set_id = false;
  // While no other node writes the file, this one knows where it ends.
  bool alone = false;
  uint64_t known_end = 0;
  Range reserved;  // For the append that is under way.
  // A copy that is read in place of the backing file, up to that generation of the base.
  struct StandIn {
    std::shared_ptr<tiers::BackingFile> file;
    uint64_t generation = 0;
  } stand_in;
};

using DraftPtr = std::shared_ptr<Draft>;

// Takes this node's writes, and publishes them to rank 0. Safe for concurrent use.
class Drafts {
 public:
  using Occasion = Publication::Occasion;
  // Orders what happens to drafts against the answers of rank 0.
  using Stamp = uint64_t;

  struct Parts {
    const placement::Settings& settings;
    placement::Allocator& allocator;
    placement::Writer& writer;
    Holder& holder;
    HeldParts& held_parts;
  };

  Drafts(RpcEndpoint& rpc, const Parts& parts);

  // Take one before asking rank 0 anything that is then given to Attach or Overlay.
  [[nodiscard]] Stamp Now() const { return clock_; }
  DraftPtr Attach(const OpenedFile& opened, bool writes, bool truncates, Stamp asked);
  // Calls `on_last` for the file's last open on this node, before there can be another.
  void Detach(const DraftPtr& draft, uint64_t handle, bool writes, const std::function<void()>& on_last);
  DraftPtr Find(FileId file);
  // Adds what the draft has to an answer of rank 0. False if a publication may have slipped between the two.
  bool Overlay(fs::Entry& entry, Stamp asked);
  static void OverlayLocked(const Draft& draft, fs::Entry& entry);
  bool AnyUnpublished();
  // After this node has had rank 0 change the file's size.
  static void NoteSize(Draft& draft, uint64_t size);

  // By the job's clock.
  Timestamp Time(Duration ago = {});
  // As fs::FileData::Put.
  Result<> Put(Draft& draft, uint64_t offset, Bytes data, Instant began);
  // For the pages of mappings. It waits for room.
  Result<> Write(Draft& draft, uint64_t offset, Bytes data);
  // Writes within one segment, and publishes that as padded. If it fails, nothing need have been written.
  Result<> WritePadded(Draft& draft, uint64_t offset, Bytes data);
  Result<uint64_t> ReserveAppend(Draft& draft, uint64_t bytes);

  // Another node is about to write the file. Returns the end of this one's appends.
  Result<uint64_t> Share(FileId file);

  // For leases, and with the draft's lock.
  LayoutPtr OwnPart(Draft& draft);
  // That part has taken these bytes.
  void NoteLeasedWrite(Draft& draft, const fs::Lendable::Written& written);

  // `handle` is that of the descriptor which is closed or synced.
  Result<> Publish(Draft& draft, Occasion occasion = Occasion::kMeanwhile, uint64_t handle = 0);
  // Soon publishes those that have waited long enough, or all if it has been told to hurry. It never waits.
  // Call it four times a second, and a crash takes less than a second of writes with it.
  void PublishDue() { Tell(rpc_, rpc_.rank(), kPublishDue); }
  void Hurry() { hurry_ = true; }
  std::vector<DraftPtr> All();
  std::vector<DraftPtr> Among(const std::vector<FileId>& files);

  [[nodiscard]] uint64_t borrowed_bytes() const { return borrower_.borrowed_bytes(); }

 private:
  std::atomic<Stamp>& StampOf(FileId file) { return stamps_[file % stamps_.size()]; }
  Nothing ServeDue();
  // These need the draft's lock.
  Result<Extent> Place(Draft& draft, uint64_t offset, Bytes data);
  Result<Extent> Borrow(Draft& draft, Borrower::Loan loan, uint64_t offset, Bytes data);
  Result<> SealParts(Draft& draft, const Extents& extents);
  Result<> PublishLocked(Draft& draft, Occasion occasion, uint64_t handle, bool padded = false);

  RpcEndpoint& rpc_;
  const Parts parts_;
  Borrower borrower_;
  std::atomic<bool> hurry_ = false;
  std::atomic<Stamp> clock_ = 0;
  std::array<std::atomic<Stamp>, 1021> stamps_{};  // Of the last publication or sharing. Files may share one.

  Mutex mutex_;
  absl::flat_hash_map<FileId, DraftPtr> drafts_ PROTECTED_BY(mutex_);
  Service service_;
};

}  // namespace tierfs::cluster

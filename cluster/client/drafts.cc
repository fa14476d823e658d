#include "cluster/client/drafts.h"

#include "base/log.h"

namespace tierfs::cluster {
namespace {

// Only what rank 0 has recorded comes back after a crash.
constexpr Duration kLongestUnpublished = std::chrono::milliseconds(500);

}  // namespace

Drafts::Drafts(RpcEndpoint& rpc, const Parts& parts)
    : rpc_(rpc), parts_(parts), borrower_(rpc, parts.holder), service_(rpc) {
  service_.On(kPublishDue, this, &Drafts::ServeDue);
  // Only what is published can land, and rank 0 has every node do that.
  parts_.allocator.ask_for_room = [&rpc](Duration waited) -> Result<> {
    return Call(rpc, kNamesRank, kNeedRoom, waited);
  };
}

DraftPtr Drafts::Attach(const OpenedFile& opened, bool writes, bool truncates, Stamp asked) {
  const FileId file = opened.entry.inode;
  DraftPtr draft;
  {
    const MutexLock lock(mutex_);
    DraftPtr& known = drafts_[file];
    if (!known) known = std::make_shared<Draft>(file);
    ++known->opens;
    draft = known;
  }
  draft->has_set_id = (opened.entry.attr.st_mode & (S_ISUID | S_ISGID)) != 0;
  if (!writes && !truncates) return draft;
  const auto size = static_cast<uint64_t>(opened.entry.attr.st_size);
  const MutexLock lock(draft->mutex);
  if (truncates || draft->writers.empty()) draft->known_end = size;
  if (!writes) return draft;
  draft->known_end = std::max(draft->known_end, size);
  draft->alone = opened.alone && (draft->alone || StampOf(file) <= asked);
  draft->writers.push_back(opened.handle);
  draft->file_policy = opened.stored_policy;
  draft->trigger = opened.file_policy.flush;
  return draft;
}

void Drafts::Detach(const DraftPtr& draft, uint64_t handle, bool writes,
                    const std::function<void()>& on_last) {
  if (writes) {
    const MutexLock lock(draft->mutex);
    // Pages of a shared mapping arrive after the flush.
    if (!draft->empty() || draft->own_part || draft->pages.written)
      LogIfFailed(PublishLocked(*draft, Occasion::kClose, handle));
    std::erase(draft->writers, handle);
    draft->alone = draft->alone && !draft->writers.empty();
    if (draft->writers.empty()) draft->writing.closed_at = Instant::max();
  }
  const MutexLock lock(mutex_);
  if (--draft->opens > 0) return;
  drafts_.erase(draft->file);
  on_last();
}

DraftPtr Drafts::Find(FileId file) {
  const MutexLock lock(mutex_);
  const auto found = drafts_.find(file);
  return found == drafts_.end() ? nullptr : found->second;
}

std::vector<DraftPtr> Drafts::Among(const std::vector<FileId>& files) {
  std::vector<DraftPtr> open;
  for (const FileId file : files) {
    if (DraftPtr draft = Find(file)) open.push_back(std::move(draft));
  }
  return open;
}

std::vector<DraftPtr> Drafts::All() {
  std::vector<DraftPtr> all;
  const MutexLock lock(mutex_);
  all.reserve(drafts_.size());
  for (const auto& [file, draft] : drafts_) all.push_back(draft);
  return all;
}

void Drafts::OverlayLocked(const Draft& draft, fs::Entry& entry) {
  entry.name_valid = entry.attr_valid = {};
  if (draft.extents.empty()) return;
  struct stat& attr = entry.attr;
  attr.st_size = std::max(attr.st_size, static_cast<off_t>(draft.extents.end()));
  const uint64_t most = (attr.st_blocks * S_BLKSIZE) + draft.extents.dirty_bytes();
  attr.st_blocks =
      static_cast<blkcnt_t>(RoundUp(std::min<uint64_t>(most, attr.st_size), kPageBytes) / S_BLKSIZE);
  // Another node may have written later.
  const Timestamp mtime = Timestamp::From(attr.st_mtim);
  const Timestamp ctime = Timestamp::From(attr.st_ctim);
  if (mtime < draft.mtime || mtime > ctime) attr.st_mtim = draft.mtime.ToTimespec();
  attr.st_ctim = std::max(ctime, draft.mtime).ToTimespec();
}

bool Drafts::Overlay(fs::Entry& entry, Stamp asked) {
  entry.name_valid = entry.attr_valid = {};
  if (!S_ISREG(entry.attr.st_mode)) return true;
  if (const DraftPtr draft = Find(entry.inode)) {
    draft->has_set_id = (entry.attr.st_mode & (S_ISUID | S_ISGID)) != 0;
    const MutexLock lock(draft->mutex);
    OverlayLocked(*draft, entry);
  }
  return StampOf(entry.inode) <= asked;
}

bool Drafts::AnyUnpublished() {
  return std::ranges::any_of(All(), [](const DraftPtr& draft) {
    const MutexLock lock(draft->mutex);
    return !draft->extents.empty();
  });
}

void Drafts::NoteSize(Draft& draft, uint64_t size) {
  const MutexLock lock(draft.mutex);
  draft.known_end = size;
}

Result<uint64_t> Drafts::Share(FileId file) {
  // Before the look, since an open that was answered earlier may not have been attached yet.
  StampOf(file) = ++clock_;
  const DraftPtr draft = Find(file);
  if (!draft) return uint64_t{0};
  const MutexLock lock(draft->mutex);
  const uint64_t end = std::exchange(draft->alone, false) ? draft->known_end : 0;
  if (!draft->empty()) TRY(PublishLocked(*draft, Occasion::kMeanwhile, 0));
  return end;
}

Result<> Drafts::Publish(Draft& draft, Occasion occasion, uint64_t handle) {
  const MutexLock lock(draft.mutex);
  if (occasion == Occasion::kMeanwhile && draft.empty()) return {};
  return PublishLocked(draft, occasion, handle);
}

Result<> Drafts::SealParts(Draft& draft, const Extents& extents) {
  std::map<std::pair<Rank, uint64_t>, std::vector<Range>> kept;
  for (const auto& part : std::exchange(draft.borrowed_parts, {})) kept[part];
  if (const LayoutPtr own = std::exchange(draft.own_part, {})) kept[{rpc_.rank(), own->id}];
  for (const Extent& extent : extents) kept[{extent.rank, extent.part}].push_back(extent.range);
  draft.last_loan.reset();

  std::vector<Pending<Nothing>> calls;
  Result<> sealed;
  for (const auto& [part, ranges] : kept) {
    if (part.first != rpc_.rank()) calls.push_back(Begin(rpc_, part.first, kSeal, part.second, ranges));
  }
  for (const auto& [part, ranges] : kept) {
    if (part.first == rpc_.rank() && sealed) sealed = parts_.held_parts.Seal(part.second, ranges);
  }
  TRY(WaitForAll(calls));
  return sealed;
}

Result<> Drafts::PublishLocked(Draft& draft, Occasion occasion, uint64_t handle, bool padded) {
  if (draft.writers.empty()) return {};
  if (occasion == Occasion::kClose) draft.writing.closed_at = Clock::Now();
  const Publication publication{.handle = handle != 0 ? handle : draft.writers.front(),
                                .occasion = occasion,
                                .extents = draft.extents.All(),
                                .mtime = draft.mtime,
                                .clears_set_id = draft.clears_set_id,
                                .lost = draft.lost,
                                .padded = padded,
                                .only_appends = std::exchange(draft.writing.only_appends, true),
                                .busy = std::exchange(draft.writing.busy, {})};
  // Bytes whose records failed can still be read and landed, and without them the file would pass for whole.
  Result<> sealed = SealParts(draft, publication.extents);
  const Result<Published> published = Call(rpc_, kNamesRank, kPublish, publication);
  // Rank 0 takes the extents even when it fails, and they must not be given twice.
  draft.known_end = std::max(draft.known_end, draft.extents.end());
  draft.extents = {};
  draft.lost.clear();
  draft.clears_set_id = false;
  StampOf(draft.file) = ++clock_;
  if (const uint64_t change = TRY(published).change; change != 0) draft.pages.unspread = change;
  if (!published->receipt.empty()) {
    metad::Receipt receipt = TRY(metad::Decode<metad::Receipt>(published->receipt));
    receipt.extents = publication.extents;
    parts_.held_parts.KeepReceipt(receipt);
  }
  return sealed;
}

// A publication can wait for the backing directory. The next call then sees to the other files.
Nothing Drafts::ServeDue() {
  for (const DraftPtr& draft : All()) {
    if (draft->is_looked_at.exchange(true)) continue;
    const MutexLock lock(draft->mutex);
    const Duration patience = draft->trigger == placement::FlushTrigger::kPeriodic
                                  ? std::min(kLongestUnpublished, parts_.settings.flush_interval)
                                  : kLongestUnpublished;
    const bool due = hurry_ || draft->trigger == placement::FlushTrigger::kWrite ||
                     Clock::Now() - draft->since >= patience;
    const bool stayed_open = draft->writing.StayedOpen(Clock::Now());
    if (stayed_open) draft->writing.closed_at = Instant::max();
    if (stayed_open || (due && !draft->extents.empty())) {
      AboutToBlock();
      LogIfFailed(PublishLocked(*draft, stayed_open ? Occasion::kStayedOpen : Occasion::kMeanwhile, 0));
    }
    draft->is_looked_at = false;
  }
  return {};
}

}  // namespace tierfs::cluster

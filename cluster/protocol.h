#pragma once

#include <sys/statvfs.h>

#include "fs/self_copy/guarded_file.h"
#include "fs/sharing.h"
#include "metad/layout/extent_map.h"
#include "metad/layout/layout.h"
#include "net/calls.h"
#include "placement/rules/rules.h"
#include "prefetch/predictors/predictor.h"
#include "tiers/models/speed.h"

// All that the nodes of a job say to each other about files. cluster/admin/admin_protocol.h has the rest.

namespace tierfs::fs {

void Fields(auto& io, DirEntry& entry) { io(entry.name, entry.ino, entry.type); }
void Fields(auto& io, GuardedFile& file) { io(file.path, file.backing_path); }

}  // namespace tierfs::fs

namespace tierfs::prefetch {

void Fields(auto& io, Listing::Entry& entry) { io(entry.name, entry.is_dir); }

}  // namespace tierfs::prefetch

namespace tierfs::metad {

void Fields(auto& io, Link& link) { io(link.parent, link.name); }

}  // namespace tierfs::metad

namespace tierfs::cluster {

using fs::InodeId;
using metad::Extent;
using metad::Extents;
using metad::FileId;
using metad::Range;

inline constexpr Rank kNamesRank = 0;
// Layouts are handed out for so many segments at a time.
inline constexpr uint64_t kWindowSegments = 128;

// The rank that serves a file's layout, locks and append offsets.
inline Rank OwnerOf(FileId file, Rank ranks) {
  constexpr uint64_t kGoldenRatio = 0x9E3779B97F4A7C15;
  return static_cast<Rank>(((file * kGoldenRatio) >> 32U) % ranks);
}

// A file's bytes in the backing directory.
struct Base {
  FileId file = metad::kNoFile;
  uint64_t generation = 0;  // Rises when they change.
  uint64_t ino = 0;
  uint64_t size = 0;
  metad::StoredPolicy file_policy;
  bool predicts = false;
  std::string backing_path;  // A path below the backing directory.
};
void Fields(auto& io, Base& base) {
  io(base.file, base.generation, base.ino, base.size, base.file_policy, base.predicts, base.backing_path);
}

// Where the bytes of one window of a file are. Each list is in order.
struct Map {
  uint64_t size = 0;  // Of the whole file.
  Extents extents;
  std::vector<Range> lost;
  std::vector<Range> holes;
  Base base;
  Rank home = 0;  // The one node that fetches this window of the base.
};
void Fields(auto& io, Map& map) { io(map.size, map.extents, map.lost, map.holes, map.base, map.home); }

struct OpenedFile {
  fs::Entry entry;
  uint64_t handle = 0;
  placement::FilePolicy file_policy;
  metad::StoredPolicy stored_policy;
  bool alone = false;  // No other node writes it, and this one is told before any does.
  std::string path;
};
void Fields(auto& io, OpenedFile& file) {
  io(file.entry, file.handle, file.file_policy, file.stored_policy, file.alone, file.path);
}

// What a node has written to a file since it last said.
struct Publication {
  enum class Occasion : uint8_t { kMeanwhile, kClose, kSync, kStayedOpen };

  uint64_t handle = 0;
  Occasion occasion = Occasion::kMeanwhile;
  Extents extents;
  Timestamp mtime;
  bool clears_set_id = false;
  std::vector<Range> lost;  // The program was told that these were written, and they were not.
  // Some of the bytes were not changed, and only fill the gaps between those that were. It fails with EAGAIN
  // if another node may have written there meanwhile.
  bool padded = false;
  // As in metad::WritePattern.
  bool only_appends = true;
  Duration busy{};
};
void Fields(auto& io, Publication& it) {
  io(it.handle, it.occasion, it.extents, it.mtime, it.clears_set_id, it.lost, it.padded, it.only_appends,
     it.busy);
}

struct Published {
  std::string receipt;  // Encoded, and without its extents. Empty if none need be kept.
  uint64_t change = 0;  // Unless it is zero, other nodes' kernels have yet to hear of it: see kSpread.
};
void Fields(auto& io, Published& published) { io(published.receipt, published.change); }

// What a kernel is told of other nodes' changes to a file.
struct PageNews {
  Range stale;
  uint64_t grown_to = 0;
  bool of_open = false;        // Another node wants to see what mappings have changed.
  bool of_truncation = false;  // Whose kernel writes back nothing until it has the answer.
};

struct LockRequest {
  fs::Lock lock;
  uint64_t handle = 0;
  bool waits = false;
  bool has_pages = false;  // The node's kernel has read some of the file into its cache.
};

// Bytes of one segment, from a part or else from a copy of the base.
struct Wanted {
  Range range;
  uint64_t part = 0;
  Base base;
  uint32_t reader = 0;
  bool may_refer = false;  // The asker can read a shared device itself.
  bool ahead = false;      // Of a stream's reader, who does not wait for it yet.
};
void Fields(auto& io, Wanted& wanted) {
  io(wanted.range, wanted.part, wanted.base, wanted.reader, wanted.may_refer, wanted.ahead);
}

// Where on a shared device they are. If it is empty, they came with the answer.
struct Referral {
  std::string pool;
  std::string piece;  // Encoded.
};
void Fields(auto& io, Referral& referral) { io(referral.pool, referral.piece); }

// What one tier of a node can lend.
struct Vacancy {
  uint8_t tier = 0;
  uint64_t bytes = 0;
  tiers::Speed read;
  tiers::Speed write;
};

struct Put {
  FileId file = metad::kNoFile;
  uint64_t part = 0;  // Zero asks for a new one.
  metad::StoredPolicy file_policy;
  uint64_t offset = 0;
};

struct Surveyed {
  Extents missing;
  uint64_t held_bytes = 0;
  uint64_t dirty_bytes = 0;
};
void Fields(auto& io, Surveyed& surveyed) { io(surveyed.missing, surveyed.held_bytes, surveyed.dirty_bytes); }

enum class Syncing : uint8_t { kFsync, kWrite, kClose };  // The last two in `sync` or `bypass` mode.

// Why layouts that were handed out are called back.
enum class Recall : uint8_t { kChanged, kCut, kClosed };

using Text = std::string;

// To rank 0: the functions of fs::FileSystem.
inline constexpr Method<fs::Entry, InodeId, Text> kLookup{1};
inline constexpr Method<fs::Entry, fs::Caller, InodeId, Text, mode_t, dev_t> kMake{2};
inline constexpr Method<fs::Entry, fs::Caller, InodeId, Text, Text> kSymlink{3};
inline constexpr Method<Text, InodeId> kReadLink{4};
inline constexpr Method<fs::Entry, InodeId, InodeId, Text> kLink{5};
inline constexpr Method<Nothing, InodeId, Text, bool /*directory*/> kRemove{6};
inline constexpr Method<Nothing, InodeId, Text, InodeId, Text, unsigned> kRename{7};
inline constexpr Method<fs::Entry, InodeId> kGetAttr{8};
inline constexpr Method<fs::Entry, Rank, InodeId, fs::AttrChange> kSetAttr{9};
inline constexpr Method<bool, InodeId> kClearSetId{10};
inline constexpr Method<struct statvfs> kStatFs{11};
inline constexpr Method<Text, Rank, InodeId, Text> kGetXattr{12};
inline constexpr Method<std::vector<Text>, InodeId> kListXattrs{13};
inline constexpr Method<Nothing, Rank, InodeId, Text, Text, int> kSetXattr{14};
inline constexpr Method<Nothing, Rank, InodeId, Text> kRemoveXattr{15};
inline constexpr Method<std::vector<fs::DirEntry>, InodeId> kList{16};
inline constexpr Method<Nothing, InodeId> kSyncDir{17};
inline constexpr Method<OpenedFile, Rank, fs::Caller, InodeId, Text, mode_t, int> kCreate{18};
inline constexpr Method<OpenedFile, Rank, InodeId, int> kOpen{19};
// These take the handle of an OpenedFile.
inline constexpr Method<Nothing, uint64_t> kRelease{20};
inline constexpr Method<Nothing, uint64_t, Syncing> kSync{21};
inline constexpr Method<uint64_t /*size*/, uint64_t, int, uint64_t, uint64_t> kAllocate{22};
inline constexpr Method<uint64_t, uint64_t, uint64_t, int> kSeek{23};
inline constexpr Method<Published, Publication> kPublish{24};
inline constexpr Method<Map, FileId, Range> kDescribe{25};
inline constexpr Method<Nothing, Duration /*waited*/> kNeedRoom{26};
inline constexpr Method<Nothing, FileId> kStillLanding{27};
inline constexpr Method<fs::GuardedFile, InodeId> kLocateToGuard{28};
// Any message from rank 0 tells the time.
inline constexpr Method<Nothing> kTellTime{29};
// The rank's kernel is about to read pages of the file. False if no other node has it open: then the rank
// hears before one does.
inline constexpr Method<bool, FileId, Rank> kUsePages{30};
// Has other kernels hear of the rank's changes up to that one. They may need any draft for that, so it cannot
// be part of a publication.
inline constexpr Method<Nothing, FileId, Rank, uint64_t /*change*/> kSpread{31};
// For prefetching: the base of a file that need not be open, and the functions of prefetch::Files.
inline constexpr Method<Base, FileId> kBaseOf{32};
inline constexpr Method<FileId, metad::Link> kLookUpAhead{33};
inline constexpr Method<metad::Link, FileId> kNameOf{34};
inline constexpr Method<std::vector<prefetch::Listing::Entry>, FileId> kListAhead{35};
inline constexpr Method<Nothing, Text /*path*/, Text> kAddNotice{39};

// To a file's owner. The file comes first.
inline constexpr Method<Map, FileId, Rank /*asker*/, uint64_t /*window*/, bool /*afresh*/> kLocate{40};
inline constexpr Method<uint64_t /*offset*/, FileId, uint64_t /*at least*/, uint64_t /*bytes*/> kReserve{41};
inline constexpr Method<Nothing, FileId, Recall> kRecall{42};
inline constexpr Method<std::optional<fs::Lock>, FileId, fs::Lock> kTestLock{43};
// EINPROGRESS in place of EAGAIN if the other lock may be about to end, and ENOLCK under another node's
// claim.
inline constexpr Method<Nothing, FileId, LockRequest> kSetLock{44};
// For a node that uses locks and has changed the file through a mapping. False if another has the claim.
inline constexpr Method<bool, FileId, uint64_t /*handle*/> kClaimPages{45};
// Ends the handle's locks, and its claim.
inline constexpr Method<Nothing, FileId, uint64_t /*handle*/> kEndLocks{46};
// That rank becomes the window's home, unless it has one.
inline constexpr Method<Rank, FileId, uint64_t /*window*/, Rank> kHomeOf{47};

// To a node that has a file open.
inline constexpr Method<Nothing, FileId> kForgetMaps{50};
inline constexpr Method<uint64_t /*the end of its appends*/, FileId> kShare{51};
inline constexpr Method<Nothing> kPublishAll{52};
// Likewise, with what is in the kernel's pages. Without a list it is for all files.
inline constexpr Method<Nothing, std::optional<std::vector<FileId>>> kCollectWrites{53};
inline constexpr Method<Nothing, FileId, PageNews> kRefreshPages{54};
inline constexpr Method<Nothing> kPublishDue{55};

// To a node that holds bytes. ENODATA means that it no longer does.
inline constexpr Method<Referral, Wanted> kFetch{60};
inline constexpr Method<std::vector<Vacancy>> kVacancies{61};
inline constexpr Method<uint64_t /*part*/, Put> kPut{62};
inline constexpr Method<Nothing, uint64_t /*part*/, std::vector<Range> /*kept*/> kSeal{63};
inline constexpr Method<Nothing, Extents /*dropped*/, Extents /*landed*/> kLetGo{64};
inline constexpr Method<Nothing, Extents> kHarden{65};
inline constexpr Method<Extents /*missing*/, Base, Extents> kLand{66};
inline constexpr Method<Surveyed, Extents> kSurvey{67};
inline constexpr Method<std::vector<Text>> kReceipts{68};
// No node has the file open any more.
inline constexpr Method<Nothing, FileId> kCloseBase{69};
inline constexpr Method<Nothing, uint64_t /*plan*/, FileId, std::vector<Range>> kAnnounce{70};
inline constexpr Method<Nothing, uint64_t /*plan*/> kWithdraw{71};

}  // namespace tierfs::cluster

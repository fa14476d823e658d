#pragma once

#include <sys/stat.h>

#include <algorithm>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/env/clock.h"
#include "metad/namespace/link.h"
#include "metad/namespace/write_pattern.h"

// The namespace is two trees over the same nodes: the one that programs see (names), and the one that the
// backing directory holds (places). Whatever differs between them is pending, and landing closes the gap.

namespace tierfs::metad {

enum class Tree : uint8_t { kNames, kPlaces };

class ManyLinks;

// What one entry should be, and what it is.
struct Slot {
  FileId want = kNoFile;   // What programs see here.
  FileId have = kNoFile;   // What the backing directory holds here.
  FileId ghost = kNoFile;  // A removed file that must land here all the same.
  FileId mover = kNoFile;  // The node whose landing may be changing this entry right now.
  uint64_t number = 0;     // Of `want`, so that a listing reads no nodes.
  uint32_t type = 0;       // Likewise.
  bool scratch = false;    // Likewise.
  bool previous = false;   // Of `ghost`.

  [[nodiscard]] bool settled() const { return want == have && ghost == kNoFile && mover == kNoFile; }
  // Whether landing has anything to do here.
  [[nodiscard]] bool owed() const {
    if (previous && have == ghost && want == kNoFile && mover == kNoFile) return false;
    return scratch ? occupied() : !settled();
  }
  [[nodiscard]] bool occupied() const { return have != kNoFile || ghost != kNoFile || mover != kNoFile; }
  [[nodiscard]] bool vacant() const { return want == kNoFile && !occupied(); }
};

struct Attributes {
  uint32_t mode = 0;
  uint32_t uid = 0;
  uint32_t gid = 0;
  uint32_t links = 0;
  uint64_t device = 0;  // Of a device node.
  uint64_t size = 0;
  uint64_t allocated_bytes = 0;
  Timestamp atime;
  Timestamp mtime;
  Timestamp ctime;

  static Attributes From(const struct stat& attr);
};

// A backing file as we last saw it.
struct Stamp {
  uint64_t device = 0;  // Zero for that of the backing directory itself, whose number a reboot may change.
  uint64_t inode = 0;
  uint64_t size = 0;
  Timestamp mtime;
  Timestamp ctime;  // Zero once a landing of another node has moved it.

  static Stamp From(const struct stat& attr, dev_t root_device);
  [[nodiscard]] bool SameContents(const Stamp& other) const {
    return inode == other.inode && size == other.size && mtime == other.mtime;
  }
  friend bool operator==(const Stamp&, const Stamp&) = default;
};

// Bits of Node::changes: what has yet to land, names aside.
enum Change : uint8_t { kData = 1, kMode = 2, kOwner = 4, kTimes = 8, kXattrs = 16 };

// How far a file has come since it was created or emptied.
enum class Progress : uint8_t {
  kWriting,
  kFlushed,  // A descriptor was closed after the last write, but others may be open.
  kClosed,
  kSynced,  // Its owner has declared it whole, open or not.
};

// A step in the backing directory, made durable before it is taken, so that its outcome can be looked up.
struct Intent {
  enum class Kind : uint8_t { kNone, kCreate, kWrite, kMove, kLink, kRemove };
  Kind kind = Kind::kNone;
  Link from;
  Link to;

  explicit operator bool() const { return kind != Kind::kNone; }
};

struct Xattr {
  std::optional<std::string> value;  // None: removed.
  bool dirty = false;
  friend bool operator==(const Xattr&, const Xattr&) = default;
};

// For Node::checked_at: there is reason to look again, whatever the user has said.
inline constexpr Instant kInDoubt = Instant::min();

// A file of any type.
struct Node {
  FileId id = kNoFile;
  uint64_t number = 0;  // st_ino.
  Attributes attrs;
  std::string target;  // Of a symbolic link. Empty until it is learned.
  std::map<std::string, Xattr, std::less<>> xattrs;
  bool xattrs_known = false;  // Otherwise the backing file may have more.

  std::vector<Link> names;  // Those that we know. attrs.links also counts the others.
  std::vector<Link> places;
  std::shared_ptr<ManyLinks> many;  // Once there have been many of either.
  Stamp stamp;
  bool racy = false;   // The stamp is too young to show a further change.
  uint32_t epoch = 0;  // Rises when clean copies can no longer be trusted.

  uint8_t changes = 0;
  Progress progress = Progress::kClosed;
  Intent intent;
  bool rewritten = false;          // Emptied, and the old contents still hold its places.
  bool replacing = false;          // It takes the old contents' name only when whole.
  FileId predecessor = kNoFile;    // A ghost of its old contents, which is due its places.
  FileId fallback = kNoFile;       // That ghost, for as long as whole new contents may take its turn.
  FileId successor = kNoFile;      // The new contents, until whose arrival this stays.
  FileId xattr_source = kNoFile;   // The old contents, whose xattrs it inherits.
  std::optional<Link> ghost;       // Where it must land although it was removed.
  std::optional<Link> former;      // Its name until a change from outside took that.
  bool previous = false;           // A ghost that stays beside its successor, a log, while that is open.
  bool outdated = false;           // Its successor has fsynced later contents, so this is not to come back.
  bool scratch = false;            // It takes no name in the backing directory. Only a new node can be.
  std::optional<uint8_t> trigger;  // When it lands, if a rule says.

  // Of a directory: its slots that programs see, that are occupied, and that are owed.
  uint64_t entries = 0;
  uint64_t residents = 0;
  uint64_t unsettled = 0;

  // Not stored.
  uint32_t opens = 0;
  uint32_t writers = 0;
  bool lingers = false;  // Removed, but the kernel may still ask for it.
  WritePattern writing;
  // The nearest directory with a hint, from this one up, as of that Txn::lineage.
  FileId hinted = kNoFile;
  uint64_t hinted_at = 0;
  bool grown = false;  // From outside or under a lease, and the kernel has not been told.
  bool lent = false;   // For writing, at some time since it last had no writer.
  // When the backing file last matched the stamp, if that was since the node was loaded; or kInDoubt.
  Instant checked_at;
  Instant
      listed_until;    // Of a directory: the kernel may keep its listing. A change of its entries ends that.
  Instant touched_at;  // When we last saw that someone else had made or changed it.
  Instant disturbed_at;  // When a landing of another node last changed the backing file's links or entries.
  // The backing file's links when the stamp was taken, or 0 if that is forgotten.
  uint32_t stamped_links = 0;

  [[nodiscard]] bool is_dir() const { return S_ISDIR(attrs.mode); }
  [[nodiscard]] bool is_file() const { return S_ISREG(attrs.mode); }
  [[nodiscard]] bool removed() const { return attrs.links == 0; }
  [[nodiscard]] bool stays() const { return scratch && !removed(); }
  [[nodiscard]] std::vector<Link>& links(Tree tree) { return tree == Tree::kNames ? names : places; }
  [[nodiscard]] bool HasName(const Link& link) const;
  [[nodiscard]] bool HasPlace(const Link& link) const;
  // How many places are not among its names.
  [[nodiscard]] size_t unnamed_places() const;
  // One of those, other than that of its ghost. Null if there is none.
  [[nodiscard]] const Link* UnnamedPlace(bool hidden) const;
  // Whether others can see it in the backing directory.
  [[nodiscard]] bool published() const;
  [[nodiscard]] bool placed() const { return id == kRootId || !places.empty(); }
  [[nodiscard]] bool pending() const;
  // The directory whose queue it lands in.
  [[nodiscard]] FileId lane() const;
};

}  // namespace tierfs::metad

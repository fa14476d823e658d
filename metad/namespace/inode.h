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
#include "metad/namespace/file_state.h"
#include "metad/namespace/link.h"
#include "metad/namespace/write_pattern.h"

// The namespace is two trees over the same inodes: the one that programs see, made of their names, and the
// one that the backing directory holds, made of their backing links. Whatever differs between them is
// pending, and landing closes the gap.

namespace tierfs::metad {

enum class Tree : uint8_t { kNames, kBacking };

class ManyLinks;
class WriteTally;

// What one entry should be, and what it is.
struct Dentry {
  FileId want = kNoFile;      // What programs see here.
  FileId have = kNoFile;      // What the backing directory holds here.
  FileId retained = kNoFile;  // A removed file that must land here all the same.
  FileId mover = kNoFile;     // The inode whose landing may be changing this entry right now.
  uint64_t number = 0;        // Of `want`, so that a listing reads no inodes.
  uint32_t type = 0;          // Likewise.
  bool scratch = false;       // Likewise.
  bool previous = false;      // Of `retained`.

  [[nodiscard]] bool settled() const { return want == have && retained == kNoFile && mover == kNoFile; }
  // Whether landing has anything to do here.
  [[nodiscard]] bool owed() const {
    if (previous && have == retained && want == kNoFile && mover == kNoFile) return false;
    return scratch ? occupied() : !settled();
  }
  [[nodiscard]] bool occupied() const { return have != kNoFile || retained != kNoFile || mover != kNoFile; }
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
struct Validator {
  uint64_t device = 0;  // Zero for that of the backing directory itself, whose number a reboot may change.
  uint64_t ino = 0;
  uint64_t size = 0;
  Timestamp mtime;
  Timestamp ctime;  // Zero once a landing of another node has moved it.

  static Validator From(const struct stat& attr, dev_t root_device);
  [[nodiscard]] bool SameContents(const Validator& other) const {
    return ino == other.ino && size == other.size && mtime == other.mtime;
  }
  friend bool operator==(const Validator&, const Validator&) = default;
};

// Bits of Inode::changes: what has yet to land, names aside.
enum Change : uint8_t { kData = 1, kMode = 2, kOwner = 4, kTimes = 8, kXattrs = 16 };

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

// For Inode::checked_at: there is reason to look again, whatever the user has said.
inline constexpr Instant kInDoubt = Instant::min();

// A file of any type.
struct Inode {
  FileId id = kNoFile;
  uint64_t number = 0;  // st_ino.
  Attributes attrs;
  std::string target;  // Of a symbolic link. Empty until it is learned.
  std::map<std::string, Xattr, std::less<>> xattrs;
  bool xattrs_known = false;  // Otherwise the backing file may have more.

  std::vector<Link> names;  // Those that we know. attrs.links also counts the others.
  std::vector<Link> backing_links;
  std::shared_ptr<ManyLinks> many;  // Once there have been many of either.
  Validator validator;
  bool racy = false;   // The validator is too young to show a further change.
  uint32_t epoch = 0;  // Rises when clean copies can no longer be trusted.

  uint8_t changes = 0;
  FileState state;  // Only Note changes it.
  Intent intent;
  // Its other versions.
  FileId predecessor = kNoFile;       // The old contents that are due its backing links.
  FileId retained_version = kNoFile;  // The old contents whose turn to land it may take once it is whole.
  FileId successor = kNoFile;         // The new contents, until whose arrival this stays.
  FileId xattr_source = kNoFile;      // The version whose xattrs it inherits.
  Link home;                          // While it has a role: where it is to land, although it was removed.
  std::optional<Link> former;         // Its name until a change from outside took that.
  bool scratch = false;               // It takes no name in the backing directory. Only a new inode can be.
  std::optional<uint8_t> trigger;     // When it lands, if a rule says.

  // Of a directory: its directory entries that programs see, that are occupied, and that are owed.
  uint64_t entries = 0;
  uint64_t residents = 0;
  uint64_t unsettled = 0;

  // Not stored.
  uint32_t opens = 0;
  uint32_t writers = 0;
  bool awaited = false;  // Someone waits for it to be whole, even if it is scratch.
  bool lingers = false;  // Removed, but the kernel may still ask for it.
  WritePattern writing;
  std::shared_ptr<WriteTally> tally;  // Writes that Txn::Find has yet to add.
  // The nearest directory with a hint, from this one up, as of that Txn::lineage.
  FileId hinted = kNoFile;
  uint64_t hinted_at = 0;
  bool grown = false;  // From outside or under a lease, and the kernel has not been told.
  bool lent = false;   // For writing, at some time since it last had no writer.
  // When the backing file last matched the validator, if that was since the inode was loaded; or kInDoubt.
  Instant checked_at;
  Instant
      listed_until;    // Of a directory: the kernel may keep its listing. A change of its entries ends that.
  Instant touched_at;  // When we last saw that someone else had made or changed it.
  Instant disturbed_at;  // When a landing of another node last changed the backing file's links or entries.
  // The backing file's links when the validator was taken, or 0 if that is forgotten.
  uint32_t validated_links = 0;

  void Note(FileEvent event) { state = After(state, event); }
  [[nodiscard]] Progress progress() const { return state.progress; }
  [[nodiscard]] bool rewritten() const { return state.rewritten(); }
  [[nodiscard]] bool replacing() const { return state.replacing(); }
  [[nodiscard]] bool has_role() const { return state.role != Role::kNone; }
  [[nodiscard]] bool stands_by() const { return state.role == Role::kStandby; }
  // Whether its home is claimed for it.
  [[nodiscard]] bool retained() const { return state.role >= Role::kRetained; }
  [[nodiscard]] bool previous() const { return state.role == Role::kBesideLog; }
  [[nodiscard]] bool IsRetainedAt(const Link& link) const { return retained() && home == link; }
  [[nodiscard]] bool is_dir() const { return S_ISDIR(attrs.mode); }
  [[nodiscard]] bool is_file() const { return S_ISREG(attrs.mode); }
  [[nodiscard]] bool removed() const { return attrs.links == 0; }
  [[nodiscard]] bool stays() const { return scratch && !removed(); }
  [[nodiscard]] std::vector<Link>& links(Tree tree) { return tree == Tree::kNames ? names : backing_links; }
  [[nodiscard]] bool HasName(const Link& link) const;
  [[nodiscard]] bool HasBackingLink(const Link& link) const;
  // How many backing links are not among its names.
  [[nodiscard]] size_t unnamed_backing_links() const;
  // One of those, other than that of its retained version. Null if there is none.
  [[nodiscard]] const Link* UnnamedBackingLink(bool hidden) const;
  // Whether others can see it in the backing directory.
  [[nodiscard]] bool published() const;
  [[nodiscard]] bool in_backing() const { return id == kRootId || !backing_links.empty(); }
  [[nodiscard]] bool pending() const;
  // The directory whose queue it lands in.
  [[nodiscard]] FileId lane() const;
};

}  // namespace tierfs::metad

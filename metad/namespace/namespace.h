#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <memory>
#include <string>
#include <vector>

#include "base/env/mutex.h"
#include "base/result.h"
#include "metad/namespace/inode.h"
#include "metad/store/record_cache.h"
#include "metad/store/records.h"
#include "metad/store/store.h"

namespace tierfs::metad {

// Whoever looks at a backing directory holds one of these, to learn which names our own landings changed
// meanwhile. Guarded by the namespace's lock.
struct ChangeWatch {
  absl::flat_hash_set<std::string> touched;
  Instant expires = Instant::max();  // After this it is no longer kept up.
  bool outdated = false;             // Someone else has changed the directory, or it is to expire.
  size_t most_touched = SIZE_MAX;    // Then it retires.

  // Nobody is to begin to rely on it. It is kept up for a while, for those who do.
  void Retire() {
    outdated = true;
    expires = std::min(expires, Clock::Now() + kSlack);
  }
  static constexpr Duration kSlack = std::chrono::seconds(30);
};

// Names, attributes and pending changes. All access is through a Txn.
class Namespace {
 public:
  static Result<std::unique_ptr<Namespace>> Open(Store& store, size_t cached_records);

  // These read the store alone, and need no Txn.
  Result<> ForEachDentry(FileId directory,
                         const std::function<void(std::string_view name, const Dentry&)>& visit);
  Result<std::vector<FileId>> PendingInodes();
  Result<> ForEachNotice(const std::function<void(Notice)>& visit);

  // Whether this is one of the volume's own hidden names. Other volumes' are files like any other.
  [[nodiscard]] bool IsHidden(std::string_view name) const {
    return name.starts_with(hidden_prefix_) && Link::IsReserved(name);
  }
  Store& store() { return store_; }

 private:
  friend class Txn;
  struct CachedInode {
    Inode inode;
    bool edited = false;
    bool listed_pending = false;
  };

  Namespace(Store& store, size_t cached_records, uint64_t next_id, uint64_t token);

  Store& store_;
  const uint64_t token_;
  const std::string hidden_prefix_;
  Mutex mutex_;
  RecordCache<FileId, CachedInode> inodes_;
  RecordCache<Link, Dentry> dentries_;
  absl::flat_hash_map<FileId, std::vector<std::weak_ptr<ChangeWatch>>> watches_;
  size_t sweep_watches_at_ = 0;
  uint64_t removed_names_ = 0;
  uint64_t lineage_ = 1;
  uint64_t next_id_;
  uint64_t reserved_ids_;
};

// Holds the namespace's lock, and stages all its changes as one batch when it ends. It never waits for the
// backing directory or a tier. Inode pointers are valid until it ends.
class Txn {
 public:
  explicit Txn(Namespace& names) : names_(names), lock_(names.mutex_) {}
  ~Txn();
  Txn(const Txn&) = delete;
  Txn& operator=(const Txn&) = delete;

  // Fields that are not stored may be changed freely; the others need Edit.
  Inode* Find(FileId id);
  Result<Inode*> Get(FileId id);  // ESTALE if there is none.
  // For an auditor: as it is in the cache, if it is there. A run of writes goes on.
  const Inode* Peek(FileId id);
  Inode& Edit(Inode& inode);
  Inode& Add(FileId id = kNoFile);
  void Erase(Inode& inode);
  uint64_t NewId();

  Dentry GetDentry(const Link& link);
  Link NewHiddenLink(FileId parent);
  // These keep directory entries, inodes and the directories' counts in step. None changes attrs.links.
  void AddName(Inode& inode, const Link& link);
  void RemoveName(Inode& inode, Link link);
  void AddBackingLink(Inode& inode, const Link& link);
  void RemoveBackingLink(Inode& inode, Link link);
  // Includes those of its names under which the backing directory has, or is to get, another file.
  std::vector<Link> ContestedNames(const Inode& inode);
  // For the events that give a removed version a role, or end that.
  void SetRole(Inode& inode, FileEvent event, Link home = {});
  void EndScratch(Inode& inode);
  // Also claims the directory entries that the intent changes, and tells the change watches.
  void SetIntent(Inode& inode, Intent intent);
  // Rises with every removal and rename.
  [[nodiscard]] uint64_t removed_names() const { return names_.removed_names_; }
  // Changes whenever what some directory inherits from those above it may have.
  [[nodiscard]] uint64_t lineage() const { return names_.lineage_; }
  void NoteLineageChange() { ++names_.lineage_; }

  std::shared_ptr<ChangeWatch> StartWatch(FileId directory);
  // With a name, spares the change watches that have seen our own landing change it.
  void OutdateWatches(FileId directory, const std::string& name = {});

  // The st_ino of a file that we made.
  static uint64_t OwnNumber(FileId id);
  // The st_ino that we show for a backing file: its own, unless that is taken.
  uint64_t NumberFor(uint64_t device, uint64_t ino);
  // An inode keeps the number of a backing inode that it no longer is, and that may be reused.
  void RetireInode(const Validator& validator);
  // Backing files with several links, so that all their names lead to one inode.
  Inode* FindLinked(const Validator& validator);
  void IndexLinked(const Inode& inode);

  // Relative to the mount, for messages.
  std::string PathOf(const Link& link);
  std::string PathOf(const Inode& inode);
  // Relative to the backing directory. Empty if it has none.
  std::string BackingPathOf(const Inode& inode);
  void AddNotice(const Notice& notice);

  // For other rows that must change together with these. Only add to it.
  Batch& batch() { return batch_; }
  [[nodiscard]] bool has_edits() const { return !edited_.empty(); }
  // Stages the changes so far.
  Store::Ticket Stage();

 private:
  // The batch's last word on `key`, or null.
  const Batch::Row* OwnRow(const std::string& key);
  template <typename Record>
  std::optional<Record> Load(const std::string& key);
  // What its record leaves out.
  Result<> LoadLinks(Inode& inode);
  void AddLink(Inode& inode, Tree tree, const Link& link);
  void RemoveLink(Inode& inode, Tree tree, const Link& link);
  void ChangeDentry(const Link& link, const auto& change);
  void ForEachWatch(FileId directory, const auto& visit);
  void ClaimDentries(const Intent& intent, FileId mover);

  Namespace& names_;
  MutexLock lock_;
  Batch batch_;
  absl::flat_hash_map<std::string, size_t> last_rows_;  // Each key's, among the first `indexed_rows_`.
  size_t indexed_rows_ = 0;
  absl::InlinedVector<FileId, 4> edited_;
};

// A simulation's stand-in, which checks what each Txn leaves.
class TxnAuditor {
 public:
  virtual ~TxnAuditor() = default;
  virtual void NoteEdit(const Txn& txn, FileId id) = 0;
  // The lock is still held.
  virtual void AtEnd(Txn& txn) = 0;
};

}  // namespace tierfs::metad

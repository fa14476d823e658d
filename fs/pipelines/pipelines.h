#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include <atomic>
#include <functional>
#include <memory>
#include <span>
#include <vector>

#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "fs/coherence/explorer.h"
#include "fs/coherence/kernel_link.h"
#include "fs/file_system.h"
#include "fs/pipelines/pipeline_records.h"
#include "fs/posix/changes.h"
#include "fs/posix/file_events.h"
#include "fs/posix/naming.h"
#include "fs/posix/scratch.h"
#include "metad/namespace/namespace.h"
#include "placement/backing_tree.h"
#include "placement/cache/hierarchy.h"
#include "placement/lifecycle.h"
#include "placement/rules/settings.h"
#include "placement/writeback/schedule/backlog.h"
#include "placement/writeback/schedule/drains.h"

namespace tierfs::fs {

struct VolumeOptions;

// How others reach a run that is under way.
struct RunControl {
  std::atomic<bool> called_off =
      false;  // Set within a Txn, so a run that finds it clear within one may go on.
  std::atomic<Instant> waiting_since = Instant::max();  // For the tiers or the backing directory.
};

// Which files are owed a pipeline, and the threads that run them. Safe for concurrent use.
//
// A file is owed from its open for writing, or its rename, until a run has given the result its name or has
// failed. Meanwhile it has a mark in the store, and counts as open, so that its bytes outlast a removal or a
// lifetime. From its close it also has a placeholder: a dependency that holds later removals back, and passes
// to the result.
class Pipelines {
 public:
  struct Parts {
    const placement::Settings& settings;
    metad::Namespace& names;
    placement::Hierarchy& hierarchy;
    placement::BackingTree& tree;
    placement::Backlog& backlog;
    placement::Drains& drains;
    placement::Lifecycle& lifecycle;
    KernelLink& kernel;
    Explorer& explorer;
    Scratch& scratch;
    FileEvents& events;
    Changes& changes;
    Naming& naming;
  };

  explicit Pipelines(const Parts& parts) : parts_(parts) {}
  ~Pipelines() { Stop(); }

  // pipelines_recovery.cc

  // Before the recovery of names, which hides what was being written, and sets the barriers that placeholders
  // precede.
  static Result<> PrepareRecovery(metad::Namespace& names, placement::Backlog& backlog);
  // Before any request or landing. Takes up what an earlier daemon left.
  Result<> Resume(const VolumeOptions& options);
  // The runs read and write through `client`, which is this node's.
  void Start(FileSystem& client);
  // Calls the runs off, and leaves their marks for the next daemon.
  void Stop();

  // pipelines_work.cc: for runs.

  // `result` is about to get `name`.
  void NoteResult(metad::Txn& txn, InodeId input, metad::Inode& result, const metad::Link& name,
                  const std::vector<Ancestor>& ancestors);
  // Whether it has a name, is scratch, and has no pipeline under any of its names.
  [[nodiscard]] bool IsStranded(metad::Txn& txn, const metad::Inode& inode) const;
  [[nodiscard]] bool awaited() const { return awaiting_ > 0; }

  // pipelines_drain.cc: for those who wait. A pipeline concerns a path that leads to its input or its output.

  // Waits for the files that were closed before the call. `go_on` is called about ten times a second with
  // their number, and with how long a run has now been waiting. False if that stopped the wait.
  bool Await(std::span<const std::string> paths, const std::function<bool(size_t, Duration)>& go_on);
  // The results of inputs at or below `paths` that have not landed. None if that is the whole mount.
  std::vector<InodeId> ResultsOf(std::span<const std::string> paths);
  // The paths of the inputs at or below `paths` that have a writer, and so are owed a run that cannot start.
  std::vector<std::string> OpenInputs(std::span<const std::string> paths);
  Result<uint64_t> CountFailures(std::span<const std::string> paths);
  // Files that are owed a run and have no writer.
  [[nodiscard]] size_t pending();
  // False if a file is owed. Otherwise waits until the last runs have let go of their files.
  [[nodiscard]] bool AwaitIdle();

 private:
  struct Owed {
    metad::Link name;
    uint64_t since = 0;  // Orders the runs, and tells a drain which to wait for.
    bool open = false;
    Instant closed_at;
    metad::FileId placeholder = metad::kNoFile;
    Instant placeholder_lapses_at;  // If the file is open then.
    std::shared_ptr<RunControl> run;
  };
  struct Turn {
    InodeId input = metad::kNoFile;
    std::shared_ptr<RunControl> control;
  };

  // These need a Txn, and take the lock.
  void Hear(metad::Txn& txn, metad::Inode& inode, const FileEvents::Event& event);
  void NoteChange(metad::Txn& txn, metad::Inode& inode);
  void NoteOpenFlags(metad::Txn& txn, const metad::Inode& inode, int flags, bool created);
  void NoteClose(metad::Txn& txn, metad::Inode& inode);
  void NoteName(metad::Txn& txn, metad::Inode& inode, const metad::Link& to, const metad::Link* from);
  // False if no rule gives the name a pipeline that the file has not been through.
  bool Mark(metad::Txn& txn, metad::Inode& inode, const metad::Link& name,
            const std::vector<Ancestor>& ancestors);
  bool Mark(metad::Txn& txn, metad::Inode& inode, const metad::Link& name);
  bool MarkRenamed(metad::Txn& txn, metad::Inode& inode, const metad::Link& name);
  void Enter(metad::Txn& txn, metad::Inode& inode, const PipelineMark& mark,
             metad::FileId placeholder = metad::kNoFile);
  void NoteMoveBelow(metad::Txn& txn, InodeId directory, const std::string& old_path,
                     const std::string& path);
  void Resume(metad::Txn& txn, InodeId id, const PipelineMark& mark);
  void HandBack(metad::Txn& txn, InodeId id, const PipelineMark& mark);
  bool IsSuperseded(metad::Txn& txn, const metad::Inode& inode, const metad::Link& name);
  void PassPlaceholder(InodeId from, const metad::Inode& to);
  void Retire(metad::Txn& txn, metad::Inode& inode);

  // These need the lock.
  Owed* Find(InodeId id) REQUIRES(mutex_);
  void Interrupt(InodeId id, Owed& owed) REQUIRES(mutex_);
  void AddPlaceholder(metad::Txn& txn, InodeId id, Owed& owed) REQUIRES(mutex_);
  void WatchPlaceholder(InodeId id, Owed& owed) REQUIRES(mutex_);
  void Queue(metad::Txn& txn, InodeId id, Owed& owed) REQUIRES(mutex_);
  Instant LapsePlaceholders() REQUIRES(mutex_);
  [[nodiscard]] bool IsDue(InodeId id, uint64_t before, Instant start) REQUIRES(mutex_);

  // These take locks of their own.
  void Work(FileSystem& client);
  std::optional<Turn> Take();
  Result<> Attempt(FileSystem& client, const Turn& turn);
  void Settle(const Turn& turn, const Result<>& outcome);
  std::vector<InodeId> DueFiles(std::span<const std::string> paths, uint64_t before, Instant start);

  const Parts parts_;
  // Fixed by Resume and Start.
  std::vector<PipelineRule> rules_;
  bool enabled_ = false;
  std::vector<Thread> workers_;

  std::atomic<unsigned> awaiting_ = 0;
  Mutex mutex_;  // After the namespace's lock, and before the backlog's.
  Condition work_;
  Condition done_;
  absl::flat_hash_map<InodeId, Owed> owed_ PROTECTED_BY(mutex_);  // Entries come and go only within a Txn.
  absl::btree_set<std::pair<uint64_t, InodeId>> ready_ PROTECTED_BY(mutex_);
  absl::btree_set<std::pair<Instant, InodeId>> lapses_ PROTECTED_BY(mutex_);
  std::vector<std::shared_ptr<RunControl>> running_
      PROTECTED_BY(mutex_);  // Also those that were called off and have not ended.
  bool stopping_ PROTECTED_BY(mutex_) = false;
};

}  // namespace tierfs::fs

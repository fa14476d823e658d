#pragma once

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>

#include <cstdint>
#include <functional>
#include <limits>
#include <vector>

#include "base/env/clock.h"
#include "metad/namespace/inode.h"

namespace tierfs::placement {

// Orders events within one run of the daemon.
using Seq = uint64_t;
inline constexpr Seq kNeverSeq = std::numeric_limits<Seq>::max();

// Decides when a removal or replacement may land: after the files that were closed before it.
//
// A close or a rename declares a dependency, which is satisfied when the file has landed under its name. A
// removal or replacement sets a barrier, and waits for all earlier dependencies. One whose file is deleted
// passes on: the barriers that waited for it stretch to the moment of the deletion.
//
// While the files that took over from deleted ones have not landed, the deletions form a chain, and nothing
// of it lands. So after `pass_on_for` the dependencies of that moment are frozen: a file that is then deleted
// in favour of a later one lands all the same, as a stand-in. It is spared that if those later files land
// first. The next freeze waits for the stand-ins, so that a slow backing directory gets one generation at a
// time.
//
// Two files that each replace another would wait for each other. So a dependency is parked once its data is
// whole in the backing directory and only its name waits. Replacements ignore parked dependencies and go one
// by one in the order of their barriers. Plain removals, which nothing waits for, heed every dependency.
//
// Pure: no I/O, no lock and no clock of its own.
class DependencyGraph {
 public:
  using FileId = metad::FileId;

  explicit DependencyGraph(Duration pass_on_for) : pass_on_for_(pass_on_for) {}

  Seq Tick() { return ++now_; }

  // An earlier dependency stands, and this one follows it unless a landing that begins later covers both.
  void Declare(FileId file);
  void BeginLanding(FileId file);
  // Satisfies what was declared when the landing began.
  void Satisfy(FileId file);
  void Park(FileId file);
  void Unpark(FileId file);
  void PassOn(FileId file, Instant now);
  void Transfer(FileId from, FileId to);
  // The file's contents are being deleted. If this is false, PassOn must follow.
  bool MustLand(FileId file, Instant now);
  // After MustLand, for a file that nothing else needs.
  void StandIn(FileId file);
  // Passes a stand-in's dependency on after all. Does nothing for another file.
  void Spare(FileId file, Instant now);
  [[nodiscard]] bool StandsIn(FileId file) const { return stand_ins_.contains(file); }
  [[nodiscard]] bool Spared(FileId file) const { return spared_.contains(file); }
  [[nodiscard]] Seq DependencyOf(FileId file) const;

  // Sets the barrier to the present.
  void SetBarrier(FileId file);
  [[nodiscard]] Seq BarrierOf(FileId file) const;  // Zero if there is none.

  // A refusal queues the file until Due names it. A replacer keeps its turn until Leave.
  bool MayReplace(FileId file, Seq barrier);
  bool MayRemove(FileId file, Seq barrier);
  void Leave(FileId file);
  // Lets every barrier up to the present pass.
  void ReleaseAll() { released_ = Tick(); }
  void Forget(FileId file);

  // The queued files whose turn has come, the stand-ins that have been spared, and the files that a queued
  // file has begun to wait for.
  std::vector<FileId> Due();
  // Whether a queued file waits for this one's dependency.
  [[nodiscard]] bool Awaited(FileId file) const { return DependencyOf(file) < awaited_; }
  // Whether so much is pending that a removal waits for that, and not for the newest files.
  [[nodiscard]] bool behind() const { return dependencies_.size() > kFewDependencies; }
  [[nodiscard]] bool Queued(FileId file) const { return turns_.contains(file); }
  // The first dependency that is not parked and whose file is `moving`.
  Seq FirstMovingDependency(const std::function<bool(FileId)>& moving) const {
    for (const auto& [seq, file] : active_) {
      if (moving(file)) return seq;
    }
    return kNeverSeq;
  }
  // Whether a queued file waits only for things that go on, given FirstMovingDebt.
  [[nodiscard]] bool TurnIsComing(FileId file, Seq first_moving) const;
  // The files with a barrier that waits for a dependency at or after `dependency`.
  [[nodiscard]] std::vector<FileId> HeldBehind(Seq dependency) const;

 private:
  static constexpr size_t kFewDependencies = 128;
  using Ranked = absl::btree_set<std::pair<Seq, FileId>>;
  struct Turn {
    Seq barrier = 0;
    bool replaces = false;
    bool called = false;
  };

  void AddDependency(FileId file, Seq seq);
  void DropDependency(FileId file);
  void DropBarrier(FileId file);
  void NoteDeletion(Seq dependency, Instant now);
  [[nodiscard]] bool IsTimeToFreeze(Seq newest_dependency, Instant now) const;
  void Queue(FileId file, Turn turn);
  [[nodiscard]] Seq Stretched(Seq barrier) const;
  [[nodiscard]] bool Passes(Seq barrier, Seq first_dependency) const;
  [[nodiscard]] Seq FirstActiveDependency(FileId except) const;
  [[nodiscard]] Seq FirstDependency(FileId except) const;

  Duration pass_on_for_;
  Seq now_ = 0;
  Seq released_ = 0;
  Seq awaited_ = 0;  // Due has named the files before this.

  Seq last_deletion_ = 0;  // Of the chain.
  size_t heirs_ =
      0;  // The dependencies before that, other than those of stand-ins. With none, the chain is over.
  Seq round_ = 0;  // When the wait for the next freeze began.
  Instant round_at_;
  Seq frozen_ = 0;  // The dependencies before this.
  absl::btree_set<FileId> stand_ins_;
  absl::btree_set<FileId> spared_;
  absl::btree_map<FileId, Seq> dependencies_;
  absl::btree_map<FileId, Seq> next_dependencies_;
  absl::btree_map<Seq, FileId> active_;
  absl::btree_map<Seq, FileId> parked_;
  absl::btree_map<Seq, Seq> stretches_;  // A barrier after the key and up to the value counts as the value.

  absl::btree_map<FileId, Seq> barriers_;
  Ranked by_barrier_;
  absl::btree_map<FileId, Turn> turns_;
  Ranked replacers_;
  Ranked removers_;
};

}  // namespace tierfs::placement

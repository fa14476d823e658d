#pragma once

#include <absl/container/flat_hash_map.h>
#include <absl/container/flat_hash_set.h>

#include <array>
#include <deque>

#include "base/env/crew.h"
#include "base/env/mutex.h"
#include "fs/coherence/listings.h"
#include "metad/namespace/namespace.h"
#include "placement/rules/settings.h"

namespace tierfs::fs {

// Asks the backing directory, side by side, about the names that the job will use next. It guesses them in
// two ways: by the order in which the job used them before, and by walking the tree on from where the job is.
// A link without a name stands for the listing of its directory.
//
// Each kind of guess pays for its requests from an account, which grows when the job uses an answer, and a
// little when the job has to wait. So guesses that are mostly wrong soon stop. Safe for concurrent use.
class Scout {
 public:
  // Makes what is known of a link fresh. False if that took no request.
  using Ask = std::function<bool(const metad::Link&)>;

  Scout(const placement::Settings& settings, metad::Namespace& names, Listings& listings, Ask ask);

  // The job uses `link`, and `has_to_ask` if nothing fresh is known of it. If that is being asked already,
  // this waits for the answer and returns true. Hold no lock.
  bool NoteUse(const metad::Link& link, bool has_to_ask);

 private:
  enum Guess : uint8_t { kTrail, kFiles, kDirectories, kGuesses };

  struct Order {
    metad::Link link;
    Guess guess = kTrail;
    bool first_sight = false;  // The backing directory's client may not know the name either.
    Instant made;
  };
  // What we keep of a link.
  struct Mark {
    enum class State : uint8_t { kIdle, kOrdered, kAsking, kAnswered };
    State state = State::kIdle;
    Guess guess = kTrail;
    Instant ordered_at;
    Instant used_at;
    uint64_t step = 0;          // Its last position on the trail, from 1.
    uint64_t earlier_step = 0;  // The one before.
  };
  struct Footstep {
    metad::Link link;
    Instant followed_at;
  };
  // A count of uses that fades.
  struct Pace {
    void Note(Instant now);
    [[nodiscard]] double At(Instant now) const;

    double count = 0;
    Instant last;
  };
  class Walk;

  // These need the lock.
  Mark& MarkOf(const metad::Link& link) REQUIRES(mutex_);
  void Record(const metad::Link& link, Mark& mark, Instant now) REQUIRES(mutex_);
  [[nodiscard]] size_t Window(Instant now) const REQUIRES(mutex_);
  void FollowTrail(uint64_t step, Instant now) REQUIRES(mutex_);
  void Add(Order order) REQUIRES(mutex_);
  std::deque<Order>::iterator NextOrder() REQUIRES(mutex_);
  void CallForHelp();
  void Step() REQUIRES(mutex_);
  void CarryOut(const Order& order) REQUIRES(mutex_);

  const placement::Settings& settings_;
  metad::Namespace& names_;
  Listings& listings_;
  const Ask ask_;

  Mutex mutex_;  // Nothing else is taken under it.
  Condition answered_;
  metad::RecordCache<metad::Link, Mark> marks_ PROTECTED_BY(mutex_);
  std::deque<Footstep> trail_ PROTECTED_BY(mutex_);  // The links that the job used last, in order.
  uint64_t steps_ PROTECTED_BY(mutex_) = 0;          // The position of the last.
  Pace pace_ PROTECTED_BY(mutex_);
  metad::RecordCache<metad::FileId, Pace> paces_ PROTECTED_BY(mutex_);  // In each directory.
  Instant listed_at_ PROTECTED_BY(mutex_);                              // When the job last listed any.
  std::array<double, kGuesses> accounts_ PROTECTED_BY(mutex_){};
  size_t hits_since_guessing_ PROTECTED_BY(mutex_) = 0;
  metad::Link whereabouts_ PROTECTED_BY(mutex_);  // Where the next walk begins.
  bool walk_is_due_ PROTECTED_BY(mutex_) = false;
  bool walking_ PROTECTED_BY(mutex_) = false;
  std::deque<Order> orders_ PROTECTED_BY(mutex_);
  absl::flat_hash_set<metad::Link> asking_ PROTECTED_BY(mutex_);
  absl::flat_hash_map<metad::FileId, unsigned> first_sights_
      PROTECTED_BY(mutex_);  // Under way, by directory.
  Crew crew_;
};

}  // namespace tierfs::fs

#pragma once

#include <absl/container/btree_map.h>

#include <deque>
#include <tuple>

#include "base/env/crew.h"
#include "tools/simulator/mount.h"
#include "tools/simulator/timeline.h"

namespace tierfs::simulator {

// Makes the requests of a trace, each at its time and on a thread that is free, and closes the files that it
// is done with. Its time begins when it is made.
class Job {
 public:
  Job(Mount& mount, Report& report);

  // For each request, in the order of the trace, with its position there. Returns at its time, and
  // the next call starts it.
  // Fails if an earlier one has.
  Result<> Start(const TracedFile& file, const trace::Access& access, uint64_t position);
  // Waits for all. Returns when the last one ended.
  Result<Instant> Finish();

 private:
  using DescriptorPtr = std::shared_ptr<Mount::Descriptor>;

  struct Call {
    Timeline::RequestPtr request;
    Instant start;
    bool reads = false;
    Range range;
    // Its own first. One is closed when the last call that has it ends, unless the job keeps it.
    absl::InlinedVector<DescriptorPtr, 1> descriptors;
  };

  void TakeDescriptors(const TracedFile& file, const trace::Access& access, uint64_t position, Call& call);
  // Starts the calls that wait. `next` is the request after them, if there is one.
  Result<> Dispatch(const trace::Access* next);
  void Step() REQUIRES(mutex_);
  // Returns when it ended.
  Result<Instant> Make(Call& call);

  Mount& mount_;
  Report& report_;
  Timeline timeline_{Clock::Now()};
  Instant last_start_;
  absl::btree_map<std::tuple<FileId, trace::Access::Op, uint32_t>, DescriptorPtr> kept_;  // And by thread.

  Mutex mutex_;
  Condition idle_;
  std::deque<Call> calls_ PROTECTED_BY(mutex_);
  size_t unfinished_ PROTECTED_BY(mutex_) = 0;
  Result<Instant> end_ PROTECTED_BY(mutex_) = Clock::Now();  // Or the first failure.
  Crew crew_;
};

}  // namespace tierfs::simulator

#pragma once

#include <memory>

#include "base/env/mutex.h"
#include "fs/volume.h"
#include "placement/cache/hierarchy.h"
#include "tiers/pool/pool.h"
#include "tools/simulator/job_tree.h"
#include "tools/simulator/report.h"
#include "tools/simulator/setup.h"

namespace tierfs::simulator {

// A volume on the stand-ins of this thread, and the part of the kernel between it and a job. It counts what
// comes of the job's requests. Only a VirtualTime may run its callers.
class Mount final : public tiers::BytelessPools {
 public:
  // A file as one thread has it open, from the first request through it until it is destroyed.
  class Descriptor {
   public:
    Descriptor(Mount& mount, FileId file, const trace::Access& first);
    ~Descriptor();

    Result<fs::OpenFile*> Open();

   private:
    Mount& mount_;
    const FileId file_;
    const fs::Caller caller_;
    const int flags_;
    Mutex mutex_;
    fs::OpenFile* opened_ PROTECTED_BY(mutex_) = nullptr;
  };

  Mount(JobTree& tree, Report& report) : tree_(tree), report_(report) {}

  // Before anything else is called.
  Result<> Open(const Setup& setup, const Future& future);
  // Call it for each request, in the order of the trace.
  void NoteComing(FileId file, Range range);
  // Returns when it was answered. What it fetched is put into a tier after that.
  Result<Instant> Read(fs::OpenFile& file, Range range);
  Result<> Write(fs::OpenFile& file, Range range);
  // Lands everything, unless that takes until `give_up_at`, and completes the report.
  Result<> Drain(Instant give_up_at);

  void NoteAllocation() override;

 private:
  JobTree& tree_;
  Report& report_;
  std::optional<Oracle> oracle_;
  absl::flat_hash_map<fs::InodeId, FileId> traced_files_;  // Only for the oracle.
  const tiers::AlignedBuffer written_{kSegmentBytes};
  placement::Hierarchy* hierarchy_ = nullptr;
  std::unique_ptr<fs::Volume> volume_;
};

}  // namespace tierfs::simulator

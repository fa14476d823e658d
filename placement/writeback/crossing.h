#pragma once

#include "placement/engine.h"

namespace tierfs::placement {

// Copies bytes from one backing file to the same offsets of another, for the job of `file`.
Result<> CopyBacking(Engine& engine, FileId file, const tiers::BackingFile& source,
                     const tiers::BackingFile& target, Range range);

// For a rename or link that the backing directory refuses with EXDEV, as Lustre does between projects. It
// changes the records, and copies what it must, so that ordinary landing steps do what mv would. A crash at
// any point leaves every file whole in one of the two places.
class Crossing {
 public:
  Crossing(Engine& engine, const Job& job) : engine_(engine), job_(job) {}

  // The job's inode has no intent open. The outcome ends the job.
  Result<Outcome> Prepare(const Intent& refused);

 private:
  // The directory is made anew, and its entries then move there one by one.
  Result<Outcome> SplitDirectory();
  Result<> LearnEntries();

  // Anything else is copied to a hidden name in `directory`.
  Result<Outcome> Copy(const Link& from, FileId directory);
  Result<> CopyBytes(const tiers::BackingFile& source, const tiers::BackingFile& target);
  Result<struct stat> MakeCopy(const Link& from, const Link& to, const metad::Attributes& attrs);
  Inode& Separate(Txn& txn, Inode& inode, const Link& name);

  Engine& engine_;
  Job job_;
};

}  // namespace tierfs::placement

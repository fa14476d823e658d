#pragma once

#include "fs/volume.h"
#include "test/explore/invariants.h"
#include "test/explore/memory_databases.h"
#include "test/explore/pools.h"
#include "test/explore/unruly_backing.h"

namespace tierfs::test {

// All that tierfs runs on in one history, and how it is set up. A process has one, and ends with it.
struct World {
  // The folders are empty.
  World(uint64_t seed, bool aloud, const Path& in_memory, const Path& on_disk);

  template <typename... Args>
  void Note(fmt::format_string<Args...> format, Args&&... args) {
    journal.Note("{:10.6f} {}", fibers.seconds(), fmt::format(format, std::forward<Args>(args)...));
  }
  void NotePending() { Note("pending:{}", databases.DescribePending()); }
  // Runs the daemons of all ranks and their job. An error fails the history. False if they were killed.
  bool Live(const std::function<Result<>()>& life);
  // For a thread of theirs: does nothing more until they are killed, within a few turns.
  [[noreturn]] void DieSoon();
  // Of every node at once, after a kill. True if the records have kept all that was committed.
  bool LosePower();
  // For the end of a history.
  [[nodiscard]] Result<> CheckNothingLeft() const;

  Dice dice;
  Journal journal;
  Fibers fibers;
  MemoryDatabases databases;
  Invariants invariants;
  Pools pools;
  DurableTree tree;
  UnrulyBacking backing;
  // Zero for a mount without a launcher.
  unsigned ranks;
  // With many nodes, each has a folder in `state`.
  fs::VolumeOptions options;
};

}  // namespace tierfs::test

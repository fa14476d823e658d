#pragma once

#include <string>

#include "test/crash/promises/loss.h"
#include "test/fs/reference/tree.h"
#include "tools/stand_ins/memory_tree.h"

namespace tierfs::test {

// A base, so that they are there before the tree is.
struct TreeImages {
  Image present;
  Image durable;
};

// A tree in memory that has its files' bytes, and knows what a loss of power would leave.
class DurableTree : TreeImages, public stand_ins::MemoryTree {
 public:
  explicit DurableTree(Duration tick) : MemoryTree(present, tick) { SyncAll(); }

  [[nodiscard]] const Image& live() const { return present; }
  [[nodiscard]] Image After(Loss loss) const { return AfterLoss(present, durable, loss); }
  [[nodiscard]] Tree ToTree() const;
  using MemoryTree::Find;
  Result<ino_t> Find(const std::string& path);

  // After a change of its bytes.
  void NoteData(ino_t number) { NoteWritten(number, (*this)[number].data.size()); }
  // Adds what `tree` holds, durably.
  void Fill(const Tree& tree);
  void Sync(ino_t number) { MakeDurable(number, present, durable); }
  void SyncAll() { durable = present; }
  void LosePower(Loss loss);
};

}  // namespace tierfs::test

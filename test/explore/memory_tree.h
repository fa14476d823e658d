#pragma once

#include <string>

#include "test/crash/promises/loss.h"
#include "test/fs/reference/tree.h"

namespace tierfs::test {

// A file system in memory, whose changes take no time and check nothing. Inode numbers are never reused.
class MemoryTree {
 public:
  // File times are multiples of `tick`, as a kernel's are.
  explicit MemoryTree(Duration tick);

  [[nodiscard]] const Image& live() const { return live_; }
  [[nodiscard]] Image After(Loss loss) const { return AfterLoss(live_, durable_, loss); }
  [[nodiscard]] Tree ToTree() const;
  Image::Inode& operator[](ino_t number) { return live_.inodes.at(number); }
  // The name "." is `dir` itself.
  Result<ino_t> Find(ino_t dir, const std::string& name);
  Result<ino_t> Find(const std::string& path);

  ino_t Make(ino_t dir, const std::string& name, mode_t mode);
  void Link(ino_t number, ino_t dir, const std::string& name);
  void Unlink(ino_t dir, const std::string& name);
  // After a change of its data or entries; or of its attributes alone.
  void NoteWritten(ino_t number);
  void NoteChanged(ino_t number) { (*this)[number].attr.st_ctim = Now(); }

  // Adds what `tree` holds, durably.
  void Fill(const Tree& tree);
  void Sync(ino_t number) { MakeDurable(number, live_, durable_); }
  void SyncAll() { durable_ = live_; }
  void LosePower(Loss loss);

 private:
  [[nodiscard]] timespec Now() const;
  ino_t NewInode(mode_t mode);

  const Duration tick_;
  Image live_;
  Image durable_;
  ino_t last_number_ = 1;
};

}  // namespace tierfs::test

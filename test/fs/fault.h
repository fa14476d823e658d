#pragma once

#include <cstdint>
#include <filesystem>

namespace tierfs::test {

// While it lives, system calls of one kind fail on all that is at or below a directory. This program
// defines those calls itself, so io_uring goes round it.
class Fault {
 public:
  enum class Calls : uint8_t {
    kWrites,              // pwrite and fallocate.
    kReads,               // pread.
    kSyncs,               // fsync and fdatasync.
    kNames,               // mkdirat, renameat, renameat2 and unlinkat.
    kStats,               // fstatat in the background, once it has its answer. It never fails.
    kModes,               // chmod.
    kDirectoryCrossings,  // The rename of a directory into another directory.
    kCrossings,           // Any rename or link into another directory.
    kFractions,           // fstat and fstatat, which then give whole seconds instead of failing.
  };
  // In place of an error: the calls wait until the fault ends, and then succeed.
  static constexpr int kNoAnswer = 0;
  // In place of an error: the calls are counted, and succeed.
  static constexpr int kOnlyCounted = -1;
  // In place of an error: every seventh call takes 30 ms longer, and all succeed.
  static constexpr int kLate = -2;

  Fault(const std::filesystem::path& dir, Calls calls, int error);
  Fault(const Fault&) = delete;
  Fault& operator=(const Fault&) = delete;
  ~Fault() { End(); }

  void End();
  [[nodiscard]] uint64_t hits() const;

 private:
  uint64_t id_;
};

}  // namespace tierfs::test

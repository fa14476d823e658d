#pragma once

#include <gtest/gtest.h>

#include <chrono>
#include <map>
#include <string>
#include <vector>

#include "test/fs/fault.h"
#include "test/fs/reference/must.h"
#include "test/fs/reference/rig.h"
#include "test/fs/reference/tree.h"
#include "test/support/eventually.h"
#include "test/support/files.h"
#include "test/support/noise.h"

namespace tierfs::test {

using namespace std::chrono_literals;
using placement::FlushTrigger;
using Kind = fs::Problem::Kind;
using Names = std::vector<std::string>;

inline constexpr auto kThenFsync = Driver::Then::kFsyncAndClose;

// A size in segments, which need not be whole.
constexpr size_t Segments(double count) { return static_cast<size_t>(count * kSegment); }

// A Rig, with short ways to ask what tests ask.
class CoreTest : public testing::Test, protected Rig {
 protected:
  void StartWith(FlushTrigger trigger);

  // The contents, or the error in angle brackets.
  std::string Served(const std::string& path);
  std::string Landed(const std::string& path);
  // Sorted. LandedNames leaves out hidden ones.
  Names ServedNames(const std::string& dir = "");
  Names LandedNames(const std::string& dir = "");
  Names AllLandedNames(const std::string& dir = "");
  [[nodiscard]] bool LandsSoon(const std::string& path, const std::string& data);
  [[nodiscard]] bool GoesSoon(const std::string& path);

  // The sorted paths of the problems of one kind.
  Names Problems(Kind kind);
  // Whether a problem of this kind has `words` in its path or message.
  bool Reports(Kind kind, const std::string& words);
  fs::FileLocation Where(const std::string& path);
  // A flush of everything that soon gives up on what is refused.
  bool TryFlush(fs::FlushRequest request = {});

  // The backing directory refuses to write any file below `dir`.
  Fault RefuseWrites(const std::string& dir, int error = EDQUOT);
  // The one file in a tier's directory.
  static Path PoolIn(const Path& dir);
  // Changes one byte of each copy of `data` in a pool, and returns how many there were.
  static int Damage(const Path& dir, const std::string& data);

  // Gives the flusher many chances to land what it must not.
  static void LetTheFlusherRun();
  // Waits until what was learned of the backing directory is no longer believed.
  void LetBeliefsExpire();
  // Waits until times in the backing directory are old enough to prove that a copy is still right.
  static void LetTimesSettle();
};

}  // namespace tierfs::test

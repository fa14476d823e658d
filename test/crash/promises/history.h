#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "test/fs/reference/rig.h"

namespace tierfs::test {

// What a job does, from open to close. The backing directory starts with "a" and "d/c". Paths say "d" for
// the one directory, also once it is renamed to "e".
struct Step {
  enum class Kind : uint8_t { kPut, kPatch, kRemove, kRename, kRenameDir, kFlush };
  Kind kind = Kind::kFlush;
  std::string path;
  std::string to;
  bool fsync = false;
};

using Sequence = std::vector<Step>;

// How far a test had come. Steps count from 1.
struct Stage {
  size_t started = 0;
  size_t finished = 0;
};

// Every step that a sequence may have.
Sequence Alphabet();
std::string Describe(const Sequence& sequence);
// Every sequence of up to `length` steps of which none fails, but for those that end in a flush.
std::vector<Sequence> AllSequences(size_t length);

// The bytes of one file after one step.
struct Version {
  size_t file = 0;
  size_t generation = 0;  // A rewrite starts a new one, and a patch does not.
  size_t step = 0;
  std::string data;
  bool fsynced = false;
};

// What the mount shows after a step.
struct Scene {
  std::map<std::string, Version> files;
  std::string dir_name = "d";
};

// A sequence with a final flush, and what each of its steps leads to.
class History {
 public:
  // Nothing if a step would fail. If `packable`, the first segment of every file is the same, and compresses.
  static std::optional<History> Of(Sequence sequence, bool packable = false);

  // Fills a backing directory with scene 0.
  Result<> Prepare(Driver& backing) const;
  // Calls `midway` at the points within the step at which no sync happens but a crash may.
  Result<> Take(size_t step, Driver& files, const std::function<Result<>()>& flush,
                const std::function<void()>& midway) const;

  [[nodiscard]] size_t steps() const { return steps_.size(); }
  [[nodiscard]] const Step& step(size_t number) const { return steps_.at(number - 1); }
  [[nodiscard]] const Scene& scene(size_t after_step) const { return scenes_.at(after_step); }

 private:
  [[nodiscard]] bool Append(const Step& step);
  [[nodiscard]] std::string FileData(size_t seed) const;

  bool packable_ = false;
  Sequence steps_;
  std::vector<Scene> scenes_;
};

}  // namespace tierfs::test

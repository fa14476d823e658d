#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "base/bytes.h"
#include "base/result.h"
#include "fs/pipelines/stages/recipe.h"

// Streams one input through the stages of a recipe, on the calling thread.

namespace tierfs::pipeline {

// Room for what does not fit in memory. It is gone with the object.
class Spill {
 public:
  virtual ~Spill() = default;
  virtual Result<> Append(Bytes data) = 0;
  // Short only at the end.
  virtual Result<size_t> ReadAt(uint64_t offset, MutableBytes buffer) = 0;
};

// What a run needs of the world. Time spent here does not count against its limit, and an error ends it.
class Host {
 public:
  virtual ~Host() = default;
  // The next bytes of the input, valid until the next call. Empty at its end.
  virtual Result<Bytes> Read() = 0;
  virtual Result<> Write(Bytes data) = 0;
  virtual Result<std::unique_ptr<Spill>> MakeSpill() = 0;
  // Called often. It may wait, to give way to other work.
  virtual Result<> Pause() = 0;
};

struct Input {
  std::string name;
  uint64_t size = 0;
};

// After a failure, what was written is to be thrown away. Running a command blocks SIGPIPE in this thread.
Result<> Run(const Recipe& recipe, const Input& input, Host& host);

std::vector<std::string_view> StageNames();
// EINVAL, explained, for an unknown stage or wrong settings. Starts no command.
Result<> CheckStage(const StageSpec& spec);
// What the name of this stage's result usually ends in. Empty if there is no custom.
std::string SuffixOf(const StageSpec& spec);

}  // namespace tierfs::pipeline

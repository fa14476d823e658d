#pragma once

#include <fmt/core.h>

#include <initializer_list>
#include <memory>
#include <string>
#include <string_view>

#include "fs/pipelines/stages/run.h"

// What the stages share. A stage is one file, declared here and named in run.cc.

namespace tierfs::pipeline {

// How much is passed on at a time: a few milliseconds of the slowest stage.
inline constexpr size_t kSliceBytes = 128 * kKiB;

// Takes a stream, and passes what it makes of it to the next.
class Stage {
 public:
  virtual ~Stage() = default;
  virtual Result<> Write(Bytes data) = 0;
  // The stream has ended. The next stage is told by the caller.
  virtual Result<> Finish() = 0;
};

// One run, as its stages see it.
class Context {
 public:
  // Without a host, stages can be made and not used.
  Context(const Recipe& recipe, const Input& input, Host* host);

  // Gives way to other work, and fails once the time is up. Call it every few milliseconds.
  Result<> Pace();
  // Calls `use` with the host, off the clock.
  auto OffTheClock(const auto& use) {
    const Instant start = Clock::Now();
    auto result = use(*host_);
    deadline_ += Clock::Now() - start;
    return result;
  }

  [[nodiscard]] const Recipe& recipe() const { return recipe_; }
  [[nodiscard]] const Input& input() const { return input_; }
  [[nodiscard]] uint64_t max_output_bytes() const;

 private:
  const Recipe& recipe_;
  const Input& input_;
  Host* host_;
  Duration timeout_;
  Instant deadline_;
};

// What a stage is made from. All of it outlives the stage.
struct Setting {
  const StageSpec& spec;
  Context& context;
  Stage& next;

  // An explained error that names the stage.
  template <typename... Args>
  Error Fault(fmt::format_string<Args...> format, Args&&... args) const {
    return Explained(EINVAL, spec.name + ": " + fmt::format(format, std::forward<Args>(args)...));
  }
  // The stage's one value, or `usual` if it has none. Fails if there are options other than `known`.
  Result<std::string> Value(std::string_view usual, std::initializer_list<std::string_view> known = {}) const;
  Result<> Allow(std::initializer_list<std::string_view> known) const;
  [[nodiscard]] std::string Option(const std::string& name, std::string_view usual) const;
  // The value as a level of compression.
  Result<int> Level(int usual, int highest) const;
};

using MadeStage = Result<std::unique_ptr<Stage>>;

MadeStage MakeChecksum(const Setting& setting);
MadeStage MakeCommand(const Setting& setting);
MadeStage MakeFilter(const Setting& setting);
MadeStage MakeGzip(const Setting& setting);
MadeStage MakeLz4(const Setting& setting);
MadeStage MakeSort(const Setting& setting);
MadeStage MakeStats(const Setting& setting);
MadeStage MakeZstd(const Setting& setting);

}  // namespace tierfs::pipeline

#pragma once

#include <string>
#include <string_view>

#include "fs/pipelines/stages/stage.h"

namespace tierfs::pipeline {

inline constexpr size_t kLongestLineBytes = 16 * kMiB;

// A stage that works on lines. They are any bytes, and the last needs no newline.
class LineStage : public Stage {
 public:
  Result<> Write(Bytes data) final;
  Result<> Finish() final;

 protected:
  explicit LineStage(const Setting& setting) : setting_(setting) {}

  // Lines come and go without their newline.
  virtual Result<> Take(std::string_view line) = 0;
  virtual Result<> Conclude() { return {}; }
  Result<> Give(std::string_view line);

  Setting setting_;

 private:
  Result<> PassOn();

  std::string begun_;  // A line whose end has not come.
  std::string given_;
};

}  // namespace tierfs::pipeline

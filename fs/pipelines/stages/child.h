#pragma once

#include <sys/types.h>

#include <array>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "base/result.h"
#include "base/system/fd.h"

namespace tierfs::pipeline {

// A program with a pipe on each standard stream and no other descriptor, started without a shell. Its whole
// process group is killed when this object ends, or this process does, by whatever means.
class Child {
 public:
  // `words` has at least the program. If `working_dir` cannot be entered, it starts in "/".
  static Result<std::unique_ptr<Child>> Start(std::vector<std::string> words, const std::string& working_dir,
                                              const std::string& search_path);
  ~Child();

  // The status as from waitpid, once it has ended. Never waits.
  std::optional<int> Status();

  // Our ends, which do not block.
  Fd input;
  Fd output;
  Fd errors;

 private:
  Child() = default;

  pid_t pid_ = 0;
  std::optional<int> status_;
  std::array<Fd, 2> lifeline_;
};

}  // namespace tierfs::pipeline

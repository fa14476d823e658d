#pragma once

#include <condition_variable>
#include <mutex>
#include <string>
#include <vector>

#include "tools/emulator/emulator.h"

namespace tierfs::slowdir {

using fs::emulator::Request;

// The ways in which the directory has been told to misbehave. A pattern is matched as by fnmatch against
// the path below the directory, and its `*` also matches `/`. Safe for concurrent use.
class Faults {
 public:
  void Refuse(Request request, int error, std::string pattern);
  // Requests of every kind get no answer until Heal.
  void Stall(std::string pattern);
  void Heal();

  // Waits while `path` is stalled. Returns the errno to refuse the request with, or 0.
  int Admit(Request request, const char* path);

 private:
  struct Refusal {
    Request request;
    int error;
    std::string pattern;
  };

  std::mutex mutex_;
  std::condition_variable healed_;
  std::vector<Refusal> refusals_;
  std::vector<std::string> stalls_;
};

}  // namespace tierfs::slowdir

#pragma once

#include <cstdint>
#include <string>
#include <vector>

// What `tierfs doctor` looks at. It mounts nothing, and changes no data.

namespace tierfs::cli {

struct Diagnosis {
  enum class Verdict : uint8_t {
    kGood,
    kLimited,  // tierfs works, but not fully, or something wants attention.
    kFatal,    // Nothing can be mounted.
  };

  std::string subject;
  Verdict verdict = Verdict::kGood;
  std::string finding;
  std::string remedy;  // Empty only if it is good.
};

inline Diagnosis Healthy(std::string subject, std::string finding) {
  return {.subject = std::move(subject), .finding = std::move(finding)};
}

inline Diagnosis Hampered(std::string subject, std::string finding, std::string remedy) {
  return {std::move(subject), Diagnosis::Verdict::kLimited, std::move(finding), std::move(remedy)};
}

// What this machine allows this process. It forks, so the caller must have one thread.
std::vector<Diagnosis> CheckMachine();

// Dead mounts, and state folders that still hold data: this user's, or for root everybody's.
std::vector<Diagnosis> CheckLeftovers();

}  // namespace tierfs::cli

#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <vector>

#include "test/crash/recorder.h"

namespace tierfs::test {

struct Crash {
  const char* name = "";
  bool reboot = true;                        // The RAM tier goes too.
  std::array<Loss, kDurableAreas> losses{};  // By area.
};

inline constexpr Crash kDaemonKilled{"the daemon is killed", false};
inline constexpr Crash kPowerLost{
    "all that was not synced is lost", true, {Loss::kUnsynced, Loss::kUnsynced, Loss::kUnsynced}};
// Devices write back at their own pace, so any may be ahead of the others.
inline constexpr std::array kPartialCrashes{
    Crash{"only RAM is lost"},
    Crash{"only the records are ahead", true, {Loss::kNothing, Loss::kUnsynced, Loss::kUnsynced}},
    Crash{"only the records are behind", true, {Loss::kUnsynced, Loss::kNothing, Loss::kNothing}},
    Crash{"only the pool is behind", true, {Loss::kNothing, Loss::kContents, Loss::kNothing}},
    Crash{"only names are ahead", true, {Loss::kContents, Loss::kContents, Loss::kContents}},
};

// What a crash leaves, by area.
using Remains = std::vector<Image>;
Remains RemainsOf(const Moment& moment, const Crash& crash);
// Equal for remains that hold the same names and bytes.
size_t Fingerprint(const Remains& remains);

// Makes the folders of a stopped rig hold the remains, ready for a Start.
Result<> Revive(const Remains& remains, const Crash& crash, Rig& rig);

}  // namespace tierfs::test

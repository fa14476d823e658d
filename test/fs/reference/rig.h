#pragma once

#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "fs/volume.h"
#include "placement/policies/eviction.h"
#include "placement/policies/policy.h"
#include "test/fs/reference/core_driver.h"
#include "test/fs/reference/syscall_driver.h"
#include "test/support/temp_dir.h"

namespace tierfs::test {

inline constexpr uint32_t kSegment = 16 * kKiB;

// A volume with tiny tiers and short waits, in fresh folders that go away with it.
class Rig {
 public:
  enum class BackingOn : uint8_t { kDisk, kMemory };
  static constexpr size_t kRam = 0;   // Index of a tier of 4 segments.
  static constexpr size_t kDisk = 1;  // Of 8 segments.

  explicit Rig(BackingOn backing_on = BackingOn::kDisk);

  // For the next Start. At first nothing lands unless it must: the trigger is kExit.
  fs::VolumeOptions& options() { return options_; }
  placement::Settings& settings() { return options_.placement; }
  void AddRule(std::string_view pattern, placement::Rule rule);
  // In every tier, and with next to no wait for a segment to settle.
  void PackTiers(placement::Packing packing);
  [[nodiscard]] std::filesystem::path ram_dir() const { return in_memory_ / "ram"; }
  [[nodiscard]] std::filesystem::path disk_dir() const { return on_disk_ / "disk"; }
  // An empty directory on disk, which tierfs has not been told of.
  [[nodiscard]] std::filesystem::path spare_dir() const { return on_disk_ / "spare"; }

  Result<> Start();
  // Destroys the volume without closing it or its files.
  void Stop();
  // Stops, and puts records and pools back as they were just before, so that the destructors are no help.
  // Nothing may be landing.
  Result<> Kill();
  // Kills, empties the RAM tier and changes the boot id.
  Result<> Reboot();
  // Packs what waits for it.
  void PackAll();
  // Lands `path`. An error lists the problems.
  Result<> Drain(const std::string& path = "");
  // Drains, closes and stops, as an unmount does.
  Result<> Finish();

  fs::Volume& volume() { return *volume_; }
  CoreDriver& files() { return *files_; }
  SyscallDriver& backing() { return backing_; }

 private:
  const TempDir in_memory_{TempDir::kMemory};
  const TempDir on_disk_{TempDir::kDisk};
  fs::VolumeOptions options_;
  SyscallDriver backing_;
  std::unique_ptr<fs::Volume> volume_;
  std::unique_ptr<CoreDriver> files_;
};

std::string Describe(const std::vector<fs::Problem>& problems);
uint8_t PolicyNamed(std::string_view name);
uint8_t EvictionNamed(std::string_view name);

}  // namespace tierfs::test

#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <vector>

#include "test/crash/promises/history.h"
#include "test/crash/promises/loss.h"
#include "test/fs/reference/rig.h"

namespace tierfs::test {

// The places that a volume writes to. The RAM tier is last, since nothing there is durable.
enum Area : uint8_t { kRecords, kDiskPool, kBacking, kRamPool };
inline constexpr size_t kDurableAreas = 3;

std::vector<std::filesystem::path> AreaDirs(Rig& rig);

// A point at which a crash is tried.
struct Moment {
  Stage stage;
  std::vector<Image> live;     // By area.
  std::vector<Image> durable;  // What syncs had promised, and no more.
};

// Syncs of one kind, which a Recorder can be told to ignore as if the product did not make them.
struct SyncKind {
  Area area = kRecords;
  bool of_directories = false;
  friend bool operator==(const SyncKind&, const SyncKind&) = default;
};

// The layer that forgets. This program defines fsync and fdatasync, for tierfs and RocksDB alike, and they
// never reach a device. While a Recorder lives, each adds a Moment and then makes one inode durable.
class Recorder {
 public:
  // What the rig's folders hold now counts as durable. One at a time.
  explicit Recorder(Rig& rig, std::optional<SyncKind> ignored = std::nullopt);
  Recorder(const Recorder&) = delete;
  Recorder& operator=(const Recorder&) = delete;
  ~Recorder();

  void SetStage(Stage stage);
  // Adds a Moment between syncs.
  void Mark();
  std::vector<Moment> TakeMoments();

  static void OnSync(int fd);

 private:
  const Moment& AddMoment();
  void Sync(const struct stat& synced);

  const std::vector<std::filesystem::path> dirs_;
  const std::optional<SyncKind> ignored_;
  Camera camera_;
  Stage stage_;
  std::vector<Image> durable_;
  std::vector<Moment> moments_;
};

}  // namespace tierfs::test

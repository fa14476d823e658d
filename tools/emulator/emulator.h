#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "base/env/clock.h"
#include "base/result.h"
#include "tiers/models/device_types.h"

namespace tierfs::fs::emulator {

inline constexpr std::string_view kMountType = "fuse.tierfs-emulate";
// Extended attributes below this are no file's. They are questions to the emulator, and take no time.
inline constexpr std::string_view kQuestionPrefix = "user.tierfs.emulator.";

enum class Request : uint8_t {
  kQuery,       // Changes nothing.
  kWrite,       // Changes or syncs a file's contents.
  kNameChange,  // Makes, renames or removes a name.
  kAttrChange,
};

struct Status {
  tiers::DeviceType type;  // With the slowdown in it.
  // Of a lone request over the whole path. A bandwidth without limit is infinite.
  tiers::Speed read;
  tiers::Speed write;
  uint64_t used_bytes = 0;  // Counted only if the type has a capacity.
  uint64_t requests = 0;
  uint64_t changes = 0;  // Of names and attributes.
  uint64_t read_bytes = 0;
  uint64_t written_bytes = 0;
  std::optional<std::string> shortfall;
};

struct Options {
  std::filesystem::path dir;
  std::filesystem::path mountpoint;  // Resolved. It may be `dir`.
  tiers::Hardware hardware;          // The device is its `backing`.
  // Offers as little as a far file system may: no flags on rename, no fallocate, no fstat of a removed file.
  // An fsync takes its time, but does not reach `dir`. For tests of what runs on top.
  bool spartan = false;
  // Habits of an NFS client, likewise for tests.
  bool silly_rename = false;  // Even if spartan, a removed file keeps a hidden name while it is open.
  bool name_cache = false;    // A name, and that there is no such name, are believed for 30 s.
  // Given the rest of a question's name. Nothing for one that it does not know.
  std::function<std::optional<std::string>(std::string_view question, const Status& status)> answer;
  // Sees each request first, with its path below `dir`, and returns the errno to refuse it with, or 0.
  std::function<int(Request request, const char* path)> gate;
  std::function<void()> on_end;  // Called once, when the kernel ends the connection.
};

// Shows a directory as one emulated device that buffers nothing.
class Emulator {
 public:
  // Returns once the mount answers. Sets the process's umask, allocator and descriptor limit for serving.
  static Result<std::unique_ptr<Emulator>> Start(Options options);
  // Detaches the mount if it is still there, and waits for the threads.
  ~Emulator();

  // Measures what a request spends in the kernel, and from then on counts that as part of its modelled time.
  // Returns a warning with its remedy, if that alone shows the host to be too slow for the model.
  std::optional<std::string> Calibrate();

  [[nodiscard]] Status status() const;
  // EBUSY if it is in use, or under another mount.
  Result<> Unmount(bool lazy);

 private:
  struct State;
  explicit Emulator(std::unique_ptr<State> state);
  std::unique_ptr<State> state_;
};

}  // namespace tierfs::fs::emulator

#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <string>

#include "base/result.h"
#include "fs/file_system.h"
#include "fs/sharing.h"

namespace tierfs::meter {
class Meter;
}

namespace tierfs::fs {

inline constexpr std::string_view kMountType = "fuse.tierfs";

struct MountOptions {
  std::filesystem::path mountpoint;
  std::string source;  // The first column of the mount table. Any bytes.
  std::string type{kMountType};
  bool kernel_checks_modes = true;
  bool allow_other = false;
  // Lets in root, and its processes that act as this user. It takes the same right as `allow_other`.
  bool allow_root = false;
  bool read_only = false;
  Sharing* sharing = nullptr;     // If other nodes mount the file system too.
  meter::Meter* meter = nullptr;  // If requests are to be measured.
  // False acts as on a kernel before 6.6, which cannot map a direct descriptor. For tests.
  bool direct_mmap = true;
};

// A FileSystem served through FUSE by its own threads.
class Mount {
 public:
  // Returns once the mount answers. `on_end` is called once, from a serving thread, when the kernel ends
  // the connection, whoever unmounted. Errors name the cause and the remedy.
  static Result<std::unique_ptr<Mount>> Start(FileSystem& file_system, const MountOptions& options,
                                              std::function<void()> on_end);
  // Detaches the mount if it is still there, and waits for the threads.
  ~Mount();

  KernelCache& kernel_cache();
  KernelPages& kernel_pages();

 private:
  struct State;
  explicit Mount(std::unique_ptr<State> state);
  std::unique_ptr<State> state_;
};

// Unmounts, through fusermount3 for an ordinary user. EBUSY if it is in use, unless `lazy`.
Result<> Unmount(const std::filesystem::path& mountpoint, bool lazy);

}  // namespace tierfs::fs

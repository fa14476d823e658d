// old_kernel_mount BACKING MOUNTPOINT STATE RAM_DIR DISK_DIR
//
// Serves a mount as on a kernel that cannot map a direct descriptor, and drains once it is unmounted.
// The tests cannot do this in their own process: munmap writes dirty pages back while it holds the address
// space's lock, which a serving thread that allocates would wait for.

#include <iostream>
#include <latch>
#include <span>

#include "fs/fuse/mount.h"
#include "fs/volume.h"

namespace tierfs::fs {
namespace {

Result<> ServeUntilUnmounted(Volume& volume, const char* mountpoint) {
  std::latch ended(1);
  const MountOptions options{.mountpoint = mountpoint, .source = "old-kernel", .direct_mmap = false};
  const auto mount = TRY(Mount::Start(volume.file_system(), options, [&ended] { ended.count_down(); }));
  volume.SetKernelCache(&mount->kernel_cache());
  std::cout << "ready\n" << std::flush;
  ended.wait();
  volume.SetKernelCache(nullptr);
  return {};
}

Result<> Serve(std::span<char*, 5> paths) {
  const auto volume =
      TRY(Volume::Open({.backing = paths[0],
                        .state = paths[2],
                        .tiers = {{"ram", {{paths[3], 8 * kMiB}}}, {"disk", {{paths[4], 16 * kMiB}}}},
                        .placement = {.flush_interval = std::chrono::milliseconds(100)}}));
  TRY(ServeUntilUnmounted(*volume, paths[1]));
  volume->ReleaseAll();
  TRY(volume->Flush({}));
  TRY(volume->Close());
  return {};
}

}  // namespace
}  // namespace tierfs::fs

int main(int argc, char** argv) {
  if (argc != 6) return 2;
  const auto served = tierfs::fs::Serve(std::span<char*, 5>(argv + 1, 5));
  if (!served.ok()) std::cerr << served.error().Message() << '\n';
  return served.ok() ? 0 : 1;
}

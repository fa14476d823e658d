#include "fs/fuse/mount.h"

#include <fcntl.h>

#include <optional>

#include "base/log.h"
#include "fs/fuse/mounting/session.h"
#include "fs/fuse/mountpoint.h"
#include "fs/fuse/operations/adapter.h"
#include "fs/fuse/receiving/caller_info.h"
#include "fs/fuse/receiving/demand.h"
#include "fs/fuse/receiving/receive_loop.h"
#include "fs/lending/lender.h"

namespace tierfs::fs {

// Members end in reverse: the threads, then both descriptors of the device, which fails whatever the kernel
// still has queued, then the adapter.
struct Mount::State {
  explicit State(FileSystem& file_system) : adapter(file_system) {}

  ~State() {
    // The threads still run, since unmounting writes dirty pages back.
    if (StillMounted()) LogIfFailed(Unmount(mountpoint, /*lazy=*/true));
    if (Lender* lender = adapter.fs.lender()) lender->CountIn(nullptr);
  }

  // After a lazy unmount, the path may lead to somebody else's mount.
  [[nodiscard]] bool StillMounted() const {
    if (!device.valid() || (loop && loop->ended())) return false;
    const auto top = fuse::IdentifyQuietly(AT_FDCWD, mountpoint.c_str());
    return adapter.device == 0 || (top && top->device == adapter.device);
  }

  void Tune() {
    const auto root = fuse::IdentifyQuietly(AT_FDCWD, mountpoint.c_str());
    adapter.device = root ? root->device : 0;
    if (root && adapter.sharing == nullptr) fuse::RaiseReadAhead(root->device);
  }

  std::filesystem::path mountpoint;
  fuse::Adapter adapter;
  Fd device;
  std::unique_ptr<fuse::Session> session;
  std::optional<fuse::ReceiveLoop> loop;
};

Mount::Mount(std::unique_ptr<State> state) : state_(std::move(state)) {}

Mount::~Mount() = default;

Result<std::unique_ptr<Mount>> Mount::Start(FileSystem& file_system, const MountOptions& options,
                                            std::function<void()> on_end) {
  // Once it is mounted, a path that passes through the mountpoint, such as "dir/.", would wait for us.
  MountOptions resolved = options;
  std::error_code error;
  resolved.mountpoint = std::filesystem::canonical(options.mountpoint, error);
  if (error) {
    return Explained(error.value(), "cannot mount on " + options.mountpoint.string() + ": " +
                                        error.message() + "; give a directory that exists");
  }
  auto state = std::make_unique<State>(file_system);
  state->mountpoint = resolved.mountpoint;
  state->adapter.sharing = options.sharing;
  state->device = TRY(fuse::Attach(resolved));
  state->session = TRY(fuse::Session::Open(state->device.get(), state->adapter, options));
  state->Tune();
  if (Lender* lender = file_system.lender()) lender->CountIn(options.meter);
  const auto serve = [session = state->session.get(), mount_meter = options.meter](MutableBytes request) {
    const std::optional<meter::Demand> demand = fuse::DemandOf(request);
    std::optional<meter::Request> measured;
    if (demand && mount_meter != nullptr) measured.emplace(*mount_meter, *demand);
    session->Serve(request);
  };
  state->loop.emplace(state->device.get(), fuse::ReceiveLoop::Handlers{serve, std::move(on_end)});
  TRY(state->loop->Start());
  return std::unique_ptr<Mount>(new Mount(std::move(state)));
}

KernelCache& Mount::kernel_cache() { return *state_->session; }

KernelPages& Mount::kernel_pages() { return *state_->session; }

}  // namespace tierfs::fs

#include "tools/emulator/emulator.h"

#include <fcntl.h>
#include <malloc.h>
#include <sys/resource.h>

#include <array>

#include "base/env/blocking.h"
#include "fs/fuse/mounting/handshake.h"
#include "fs/fuse/mountpoint.h"
#include "fs/fuse/receiving/caller_info.h"
#include "fs/fuse/receiving/receive_loop.h"
#include "tools/emulator/calibration.h"
#include "tools/emulator/operations.h"
#include "tools/emulator/server.h"
#include "tools/emulator/spliced_reads.h"

namespace tierfs::fs::emulator {
namespace {

// Nothing is cached, and the directory's own file system applies modes and ACLs.
constexpr uint64_t kUnwantedFlags = FUSE_WRITEBACK_CACHE | FUSE_CACHE_SYMLINKS | FUSE_PARALLEL_DIROPS |
                                    FUSE_DONT_MASK | FUSE_POSIX_ACL | fuse::kInitSetXattrExt;
constexpr uint16_t kMostAsyncRequests = 128;

// Call it before any thread serves.
void PrepareProcess() {
  umask(0);  // The kernel has applied the caller's.
  // libfuse allocates a buffer for each read. Fresh pages for it would take longer than a fast device does.
  mallopt(M_MMAP_THRESHOLD, 4 * kMiB);
  mallopt(M_TRIM_THRESHOLD, 16 * kMiB);
  // Every file that a caller holds open is a descriptor here.
  if (rlimit files{}; getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
}

bool LocksPaths(uint32_t opcode) {
  return opcode == FUSE_RENAME || opcode == FUSE_RENAME2 || opcode == FUSE_UNLINK || opcode == FUSE_RMDIR;
}

}  // namespace

// Members end in reverse: the threads, then both descriptors of the device, then the server.
struct Emulator::State {
  ~State() {
    if (device.valid() && !(loop && loop->ended())) std::ignore = Unmount(/*lazy=*/true);
  }

  Result<> OpenSession() {
    const fuse_operations operations = Operations();
    std::string program = "tierfs";
    std::array<char*, 2> words{program.data(), nullptr};
    fuse_args args = FUSE_ARGS_INIT(1, words.data());
    library.reset(fuse_new(&args, &operations, sizeof operations, &*server));
    fuse_opt_free_args(&args);
    if (!library) return Error{.code = ENOMEM, .context = "start a FUSE session"};
    TRY(fuse::Handshake(fuse_get_session(library.get()), device.get(), [](fuse::InitReply& reply) {
      reply.low_flags &= static_cast<uint32_t>(~kUnwantedFlags);
      reply.max_background = reply.congestion_threshold = kMostAsyncRequests;
    }));
    return {};
  }

  void Serve(MutableBytes request) {
    const fuse_in_header header = fuse::HeaderOf(request);
    const Turn turn(server->device, server->callers, server->vigil, static_cast<pid_t>(header.pid),
                    fuse::ReceiveLoop::ArrivalOfRequest());
    if (spliced_reads.Serve(*server, device.get(), request)) return;
    // While a name is removed or replaced, libfuse may make any request wait for its path, unannounced.
    const unsigned locks = LocksPaths(header.opcode) ? 1 : 0;
    path_lockers += locks;
    if (path_lockers > 0) AboutToBlock();
    const fuse_buf buffer{.size = request.size(), .mem = request.data()};
    fuse_session_process_buf(fuse_get_session(library.get()), &buffer);
    path_lockers -= locks;
  }

  [[nodiscard]] std::optional<dev_t> TopDevice() const {
    const auto top = fuse::IdentifyQuietly(AT_FDCWD, server->options.mountpoint.c_str());
    return top ? std::optional(top->device) : std::nullopt;
  }

  [[nodiscard]] Result<> Unmount(bool lazy) const {
    if (mounted_as && TopDevice() != mounted_as) return Error{.code = EBUSY};
    return fs::Unmount(server->options.mountpoint, lazy);
  }

  std::optional<Server> server;
  Fd device;
  std::optional<dev_t> mounted_as;
  std::unique_ptr<::fuse, decltype(&fuse_destroy)> library{nullptr, fuse_destroy};
  SplicedReads spliced_reads;
  std::atomic<unsigned> path_lockers = 0;
  std::optional<fuse::ReceiveLoop> loop;
};

Emulator::Emulator(std::unique_ptr<State> state) : state_(std::move(state)) {}

Emulator::~Emulator() = default;

Result<std::unique_ptr<Emulator>> Emulator::Start(Options options) {
  PrepareProcess();
  Fd dir(open(options.dir.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!dir.valid()) return Errno(options.dir.native());
  tiers::Testbed testbed(options.hardware.catalog, options.hardware.slowdown);
  std::unique_ptr<tiers::DeviceModel> model = TRY(testbed.Add(options.hardware.backing));
  auto state = std::make_unique<State>();
  Server& server = state->server.emplace(std::move(options), std::move(dir), std::move(model));
  server.space.Survey(server.options.dir);
  // The kernel would ask for a directory's mode again after every change in it, which no device is asked.
  state->device = TRY(fuse::Attach({.mountpoint = server.options.mountpoint,
                                    .source = server.options.dir,
                                    .type = std::string(kMountType),
                                    .kernel_checks_modes = false}));
  TRY(state->OpenSession());
  state->mounted_as = state->TopDevice();
  const auto serve = [self = state.get()](MutableBytes request) { self->Serve(request); };
  state->loop.emplace(state->device.get(), fuse::ReceiveLoop::Handlers{serve, server.options.on_end});
  TRY(state->loop->Start());
  return std::unique_ptr<Emulator>(new Emulator(std::move(state)));
}

std::optional<std::string> Emulator::Calibrate() {
  Server& server = *state_->server;
  const HostSpeed host = MeasureHost(server.options.mountpoint);
  server.callers.Allow(host.transit);
  return server.device.Shortfall(host.best);
}

Status Emulator::status() const { return state_->server->status(); }

Result<> Emulator::Unmount(bool lazy) { return state_->Unmount(lazy); }

}  // namespace tierfs::fs::emulator

#include "cli/daemon/daemon_parts.h"

#include <malloc.h>
#include <pthread.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include <csignal>

#include "base/bytes.h"
#include "base/log.h"
#include "cli/daemon/signals.h"
#include "cli/state/registry.h"

// An allocator would give each of a hundred threads an arena, and each arena keeps what it once held. This
// tells jemalloc not to, and PrepareProcess the C library.
extern "C" const char* const malloc_conf = "narenas:4";  // NOLINT(readability-identifier-naming)

namespace tierfs::cli {
namespace {

// Under `ulimit -v`, the usual stacks of a hundred threads would take most of a gibibyte.
void ShrinkStacksIfAddressesAreLimited() {
  rlimit addresses{};
  pthread_attr_t attributes;
  if (getrlimit(RLIMIT_AS, &addresses) != 0 || addresses.rlim_cur == RLIM_INFINITY) return;
  pthread_attr_init(&attributes);
  pthread_attr_setstacksize(&attributes, 2 * kMiB);
  pthread_setattr_default_np(&attributes);
  pthread_attr_destroy(&attributes);
}

}  // namespace

void PrepareProcess() {
  constexpr int kMallocArenas = 4;
  mallopt(M_ARENA_MAX, kMallocArenas);
  ShrinkStacksIfAddressesAreLimited();
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  KeepChildStatuses();
  umask(0);  // The kernel has applied the job's.
  if (chdir("/") != 0) LogWarning("{}", Errno("/").Message());
}

void RegisterOrWarn(const Path& backing, const Path& state) {
  if (const Result<> registered = Register(backing, state); !registered)
    LogWarning("after a crash, only --state will find this folder: {}", registered.error().Message());
}

}  // namespace tierfs::cli

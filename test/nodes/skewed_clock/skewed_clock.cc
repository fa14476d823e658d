// Preloaded into a rank, it puts the time of day an hour ahead on rank 0, and two hours on rank 2. Rank 1 and
// the kernel are then behind rank 0.

#include <sys/syscall.h>
#include <unistd.h>

#include <cstdlib>
#include <ctime>

// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
  static const char* const rank = getenv("OMPI_COMM_WORLD_RANK");
  const auto status = static_cast<int>(syscall(SYS_clock_gettime, clock, time));
  if (clock == CLOCK_REALTIME && rank != nullptr && *rank != '1') time->tv_sec += *rank == '0' ? 3600 : 7200;
  return status;
}

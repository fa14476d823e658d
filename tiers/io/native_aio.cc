#include "tiers/io/native_aio.h"

#include <linux/aio_abi.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <vector>

#include "base/env/mutex.h"

namespace tierfs::tiers {
namespace {

// To destroy a context takes longer than many writes, so there stay as many as were ever in use at once.
struct IdleContexts {
  Mutex mutex;
  std::vector<aio_context_t> contexts PROTECTED_BY(mutex);
};

// Never destroyed: a thread stuck in the backing directory may outlive main.
IdleContexts& TheIdleContexts() {
  static auto* const kIdle = new IdleContexts;
  return *kIdle;
}

// Zero if none can be had.
aio_context_t BorrowContext() {
  IdleContexts& idle = TheIdleContexts();
  aio_context_t context = 0;
  if (const MutexLock lock(idle.mutex); !idle.contexts.empty()) {
    context = idle.contexts.back();
    idle.contexts.pop_back();
    return context;
  }
  return syscall(SYS_io_setup, 1, &context) == 0 ? context : 0;
}

}  // namespace

size_t WriteOverlapped(const IoRequest& request) {
  const aio_context_t context = BorrowContext();
  if (context == 0) return 0;
  iocb write{};
  write.aio_lio_opcode = IOCB_CMD_PWRITE;
  write.aio_fildes = request.fd;
  write.aio_buf = reinterpret_cast<uintptr_t>(request.data);
  write.aio_nbytes = request.size;
  write.aio_offset = static_cast<int64_t>(request.offset);
  iocb* list = &write;
  io_event event{};
  if (syscall(SYS_io_submit, context, 1, &list) == 1 &&
      TEMP_FAILURE_RETRY(syscall(SYS_io_getevents, context, 1, 1, &event, nullptr)) != 1) {
    // This waits until the kernel has let go of the buffer.
    syscall(SYS_io_destroy, context);
    return 0;
  }
  IdleContexts& idle = TheIdleContexts();
  const MutexLock lock(idle.mutex);
  idle.contexts.push_back(context);
  return static_cast<size_t>(std::max<int64_t>(event.res, 0));
}

}  // namespace tierfs::tiers

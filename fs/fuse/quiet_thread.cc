#include "fs/fuse/quiet_thread.h"

#include <pthread.h>

#include <csignal>
#include <system_error>

#include "base/env/thread.h"

namespace tierfs::fs::fuse {

Result<Thread> StartQuietThread(const char* name, std::function<void()> body) {
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  Result<Thread> started;
  try {
    started = Thread([name, run = std::move(body)] {
      pthread_setname_np(pthread_self(), name);
      run();
    });
  } catch (const std::system_error& error) {
    started = Error{.code = error.code().value(), .context = "start a thread"};
  }
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  return started;
}

}  // namespace tierfs::fs::fuse

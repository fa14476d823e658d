#include "cli/daemon/background.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>

#include "base/system/fd.h"
#include "cli/paths.h"

namespace tierfs::cli {

void CloseInheritedFiles(std::initializer_list<int> kept) {
  for (const Path& link : PathsIn("/proc/self/fd")) {
    const int fd = std::stoi(link.filename());
    if (fd > STDERR_FILENO && std::ranges::count(kept, fd) == 0) close(fd);
  }
}

void DetachStandardStreams(const Path& log) {
  const Fd nothing(open("/dev/null", O_RDWR | O_CLOEXEC));
  const Fd errors(
      open(log.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_NOFOLLOW | O_CLOEXEC, S_IRUSR | S_IWUSR));
  dup2(nothing.get(), STDIN_FILENO);
  dup2(nothing.get(), STDOUT_FILENO);
  dup2((errors.valid() ? errors : nothing).get(), STDERR_FILENO);
}

}  // namespace tierfs::cli

#include "tiers/io/posix_io.h"

#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

#include <algorithm>

#include "tiers/io/native_aio.h"

namespace tierfs::tiers {
namespace {

bool AtEndOfFile(int fd, off_t offset) {
  struct stat attr{};
  return fstat(fd, &attr) == 0 && offset >= attr.st_size;
}

}  // namespace

IoCompletion TransferNow(const IoRequest& request, size_t already_transferred) {
  if (request.target != nullptr) return request.target->Transfer(request);
  const bool reading = request.kind == IoRequest::Kind::kRead;
  IoCompletion done{.tag = request.tag, .transferred = already_transferred};
  if (request.remote_direct && !reading && already_transferred == 0)
    done.transferred = WriteOverlapped(request);
  while (done.transferred < request.size) {
    char* const data = request.data + done.transferred;
    const size_t size = request.size - done.transferred;
    const auto offset = static_cast<off_t>(request.offset + done.transferred);
    const ssize_t count =
        reading ? pread(request.fd, data, size, offset) : pwrite(request.fd, data, size, offset);
    if (count > 0) {
      done.transferred += static_cast<size_t>(count);
    } else if (count == 0) {
      done.error = reading ? 0 : EIO;
      break;
    } else if (errno != EINTR) {
      done.error = errno;
      // Under O_DIRECT, some file systems refuse the unaligned offset before they notice that it is the end.
      if (reading && done.error == EINVAL && done.transferred > 0 && AtEndOfFile(request.fd, offset)) {
        done.error = 0;
      }
      break;
    }
  }
  return done;
}

size_t ReadCached(const IoRequest& request) {
  const iovec into{request.data, request.size};
  return std::max<ssize_t>(preadv2(request.fd, &into, 1, static_cast<off_t>(request.offset), RWF_NOWAIT), 0);
}

Result<> CheckWhole(const IoRequest& request, const IoCompletion& completion) {
  if (completion.error == 0 && completion.transferred == request.size) return {};
  return Error{.code = completion.error != 0 ? completion.error : ENODATA,
               .context = request.kind == IoRequest::Kind::kRead ? "read" : "write"};
}

}  // namespace tierfs::tiers

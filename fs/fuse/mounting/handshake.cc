#include "fs/fuse/mounting/handshake.h"

#define FUSE_USE_VERSION 35

#include <fcntl.h>
#include <fmt/core.h>
#include <fuse_lowlevel.h>
#include <poll.h>

#include "base/system/fd.h"
#include "fs/fuse/receiving/request_buffer.h"

namespace tierfs::fs::fuse {
namespace {

constexpr int kInitMilliseconds = 10'000;

Result<MutableBytes> ReadFirstRequest(int device, MutableBytes space) {
  pollfd source{device, POLLIN, 0};
  TEMP_FAILURE_RETRY(poll(&source, 1, kInitMilliseconds));
  const ssize_t size = read(device, space.data(), space.size());
  if (size < 0) return Errno("read /dev/fuse");
  return space.first(static_cast<size_t>(size));
}

}  // namespace

// libfuse must see the INIT, but its answer lacks flags that we need: 3.14 drops PARALLEL_DIROPS and does not
// know KILLPRIV_V2. So it answers into /dev/null, we answer the kernel, and its descriptor becomes the
// device.
Result<InitReply> Handshake(fuse_session* session, int device, const std::function<void(InitReply&)>& amend,
                            bool direct_mmap) {
  const RequestBuffer buffer;
  const MutableBytes init = TRY(ReadFirstRequest(device, buffer.space()));
  InitReply agreed = TRY(AnswerInit(init, direct_mmap));
  if (amend) amend(agreed);

  Fd sink(open("/dev/null", O_WRONLY | O_CLOEXEC));
  if (!sink.valid()) return Errno("open /dev/null");
  if (fuse_session_mount(session, fmt::format("/dev/fd/{}", sink.get()).c_str()) != 0) {
    return Error{.code = EIO, .context = "start a FUSE session"};
  }
  const int session_fd = sink.Release();
  const fuse_buf request{.size = init.size(), .mem = init.data()};
  fuse_session_process_buf(session, &request);
  if (dup3(device, session_fd, O_CLOEXEC) < 0 || write(device, &agreed, sizeof agreed) < 0) {
    return Errno("answer /dev/fuse");
  }
  // We run none of libfuse's loops, so all that this does is keep it from printing answers that fail.
  fuse_session_exit(session);
  return agreed;
}

}  // namespace tierfs::fs::fuse

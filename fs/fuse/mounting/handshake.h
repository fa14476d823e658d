#pragma once

#include <functional>

#include "base/result.h"
#include "fs/fuse/receiving/kernel_protocol.h"

struct fuse_session;

namespace tierfs::fs::fuse {

// Answers the kernel's INIT on `device`, a new mount's, with what `amend` leaves of AnswerInit's reply. After
// that, `session` can process the device's requests, and answers them through a descriptor of its own.
Result<InitReply> Handshake(fuse_session* session, int device, const std::function<void(InitReply&)>& amend,
                            bool direct_mmap = true);

}  // namespace tierfs::fs::fuse

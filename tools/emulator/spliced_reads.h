#pragma once

#include "base/bytes.h"
#include "base/env/mutex.h"
#include "base/system/fd.h"
#include "tools/emulator/server.h"

namespace tierfs::fs::emulator {

// Answers reads with one copy of their bytes, where libfuse makes two. For a fast device, the second is the
// difference between keeping up and not.
//
// libfuse can splice too, but with a pipe for each thread, and large pipes count against a limit that all of
// a user's programs share. Here there is one, for whichever read finds it free. Safe for concurrent use.
class SplicedReads {
 public:
  // Call it within the request's Turn. False if the request is left for libfuse, as all that fail are.
  bool Serve(Server& server, int device, Bytes request);

 private:
  bool OpenPipe() REQUIRES(mutex_);

  Mutex mutex_;
  Fd outlet_ PROTECTED_BY(mutex_);  // The pipe is empty between requests, or closed.
  Fd inlet_ PROTECTED_BY(mutex_);
};

}  // namespace tierfs::fs::emulator

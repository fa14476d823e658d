#pragma once

#define FUSE_USE_VERSION 35

#include <fuse.h>
#include <fuse_lowlevel.h>

namespace tierfs::fs::emulator {

// Passes each request to the store, and answers it at its modelled time. FUSE's private data is a Server, and
// each call needs a Turn.
fuse_operations Operations();

}  // namespace tierfs::fs::emulator

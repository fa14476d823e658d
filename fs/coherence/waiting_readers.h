#pragma once

#include <sys/types.h>

#include <string>

#include "fs/file_system.h"

// A reader keeps the old bytes of a file that is rewritten outside, since it may be copying them there. One
// that waits at their end, as `tail -f` does, has no more use for them, and wants the new ones.

namespace tierfs::fs {

struct Core;

enum class Reading : uint8_t { kNone, kWaitsAtEnd, kOther };

// What the descriptors of a thread's process do with files whose paths end in `path`, which has `size`
// bytes. In doubt it is kOther.
Reading ReadingOf(pid_t thread, const std::string& path, uint64_t size);

// If the inode has lost its name to a rewrite, and all who have it open wait at its end, gives it the backing
// file's new contents. May wait, so hold no lock.
void FollowRewrite(Core& core, InodeId id);

}  // namespace tierfs::fs

#pragma once

#include <cstdint>
#include <filesystem>

namespace tierfs {

struct MemoryUse {
  // The tightest limit of this process's cgroup and its ancestors, or else the machine's memory.
  uint64_t limit_bytes = 0;
  // What can still be taken before the kernel must kill. Page cache that it can drop counts as free.
  uint64_t available_bytes = 0;
};

// Reads cgroup v1 or v2, and /proc/meminfo. Cheap enough to call many times a second.
MemoryUse ReadMemoryUse();

// The same, with `proc` standing for /proc. It reads the mount table at each call.
MemoryUse ReadMemoryUse(const std::filesystem::path& proc);

}  // namespace tierfs

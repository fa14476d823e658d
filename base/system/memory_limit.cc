#include "base/system/memory_limit.h"

#include <algorithm>
#include <array>
#include <limits>
#include <optional>

#include "base/bytes.h"
#include "base/numbers.h"
#include "base/system/mount_table.h"
#include "base/system/read_file.h"
#include "base/text.h"

namespace tierfs {
namespace {

using Path = std::filesystem::path;

constexpr uint64_t kUnlimited = std::numeric_limits<uint64_t>::max();

// What one version of cgroups calls things.
struct Dialect {
  std::string_view mount_type;
  std::string_view controller;  // As /proc/self/cgroup lists it.
  std::string_view limit_file;
  std::string_view usage_file;
  std::array<std::string_view, 2> cache_keys;      // In memory.stat. Neither counts tmpfs.
  std::array<std::string_view, 2> unwritten_keys;  // The part of the cache that cannot just be dropped.
};

constexpr std::array kDialects = {
    Dialect{.mount_type = "cgroup",
            .controller = "memory",
            .limit_file = "memory.limit_in_bytes",
            .usage_file = "memory.usage_in_bytes",
            .cache_keys = {"total_active_file ", "total_inactive_file "},
            .unwritten_keys = {"total_dirty ", "total_writeback "}},
    Dialect{.mount_type = "cgroup2",
            .controller = "",
            .limit_file = "memory.max",
            .usage_file = "memory.current",
            .cache_keys = {"active_file ", "inactive_file "},
            .unwritten_keys = {"file_dirty ", "file_writeback "}},
};

// Empty if it cannot be read.
std::string Contents(const Path& file) {
  Result<std::string> text = ReadSmallFile(file, kMiB);
  return text ? *std::move(text) : std::string();
}

bool Lists(std::string_view list, std::string_view word) {
  const std::vector<std::string_view> words = Split(list, ',');
  return std::ranges::find(words, word) != words.end();
}

// The process's group, from lines of the form ID:CONTROLLERS:PATH.
std::optional<Path> GroupOf(std::string_view memberships, const Dialect& dialect) {
  for (const std::string_view line : Split(memberships, '\n')) {
    const std::vector<std::string_view> fields = Split(line, ':');
    if (fields.size() >= 3 && Lists(fields[1], dialect.controller)) {
      return line.substr(fields[0].size() + fields[1].size() + 2);
    }
  }
  return std::nullopt;
}

// The folders of `group` and of those of its ancestors that are mounted.
std::vector<Path> FoldersOf(const Path& group, const Dialect& dialect, const std::vector<MountEntry>& table) {
  for (const MountEntry& mount : table) {
    if (mount.type != dialect.mount_type || !IsWithin(group, mount.root)) continue;
    if (!dialect.controller.empty() && !Lists(mount.options, dialect.controller)) continue;
    std::vector<Path> folders = {mount.point};
    for (const Path& name : group.lexically_relative(mount.root)) {
      if (name != ".") folders.push_back(folders.back() / name);
    }
    return folders;
  }
  return {};
}

uint64_t HeldBytes(const Path& folder, const Dialect& dialect) {
  const std::string statistics = Contents(folder / "memory.stat");
  const auto sum = [&](const std::array<std::string_view, 2>& keys) {
    return NumberAfterKey(statistics, keys[0]).value_or(0) + NumberAfterKey(statistics, keys[1]).value_or(0);
  };
  const uint64_t usage = NumberAfterKey(Contents(folder / dialect.usage_file), "").value_or(0);
  return Excess(usage, Excess(sum(dialect.cache_keys), sum(dialect.unwritten_keys)));
}

MemoryUse MachineMemory(const Path& proc) {
  const std::string text = Contents(proc / "meminfo");
  const auto bytes = [&](std::string_view key) {
    return NumberAfterKey(text, key).value_or(kUnlimited / kKiB) * kKiB;
  };
  return {.limit_bytes = bytes("MemTotal:"), .available_bytes = bytes("MemAvailable:")};
}

MemoryUse Measure(const Path& proc, const std::vector<MountEntry>& table) {
  const MemoryUse machine = MachineMemory(proc);
  // Read each time, since a scheduler may move a process into the job's group after it has started.
  const std::string memberships = Contents(proc / "self/cgroup");
  MemoryUse use = machine;
  for (const Dialect& dialect : kDialects) {
    const std::optional<Path> group = GroupOf(memberships, dialect);
    if (!group) continue;
    for (const Path& folder : FoldersOf(*group, dialect, table)) {
      const uint64_t limit = NumberAfterKey(Contents(folder / dialect.limit_file), "").value_or(kUnlimited);
      if (limit >= machine.limit_bytes) continue;
      use.limit_bytes = std::min(use.limit_bytes, limit);
      use.available_bytes = std::min(use.available_bytes, Excess(limit, HeldBytes(folder, dialect)));
    }
  }
  return use;
}

}  // namespace

MemoryUse ReadMemoryUse() {
  // Never destroyed, since threads may ask while the process exits.
  static const auto* const table = new std::vector<MountEntry>(ReadMountTable());
  return Measure("/proc", *table);
}

MemoryUse ReadMemoryUse(const Path& proc) { return Measure(proc, ReadMountTable(proc)); }

}  // namespace tierfs

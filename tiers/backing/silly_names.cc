#include "tiers/backing/silly_names.h"

#include "base/env/thread.h"

namespace tierfs::tiers {
namespace {

constexpr Duration kLongestWaitForClose = std::chrono::seconds(5);
constexpr Duration kFirstWaitForClose = std::chrono::milliseconds(5);

Result<bool> HoldsOnlySillyNames(const BackingDir& parent, const std::string& name) {
  bool only = true;
  TRY(TRY(parent.OpenDir(name)).List([&](const BackingDir::Entry& entry) {
    only = entry.name.starts_with(".nfs") || entry.name.starts_with(".fuse_hidden");
    return only;
  }));
  return only;
}

}  // namespace

Result<> RemoveDirOnceClosed(const BackingDir& parent, const std::string& name) {
  for (Duration pause = kFirstWaitForClose; pause < kLongestWaitForClose; pause *= 2) {
    if (const Result<bool> only = HoldsOnlySillyNames(parent, name); !only || !*only) break;
    SleepFor(pause);
    if (Result<> removed = parent.RemoveDir(name); removed.code() != ENOTEMPTY && removed.code() != EEXIST)
      return removed;
  }
  return Error{ENOTEMPTY, "rmdir"};
}

}  // namespace tierfs::tiers

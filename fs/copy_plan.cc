#include "fs/copy_plan.h"

#include <algorithm>
#include <set>

#include "base/blocking.h"
#include "base/mount_table.h"

namespace tierfs::fs {
namespace {

// Or to a link to that. `victim` is in the backing directory.
bool LeadsTo(const std::filesystem::path& target, const std::filesystem::path& victim,
             const ProcessPaths& paths) {
  if (paths.ResolveParent(target) == victim) return true;
  const std::filesystem::path file = paths.Resolve(target);
  std::error_code error;
  if (!IsWithin(file, paths.views().backing) || !exists(file, error)) return false;
  const std::filesystem::path own = paths.Resolve(victim);
  return IsWithin(own, paths.views().backing) && equivalent(file, own, error);
}

// Whether `path` or a directory above it is one of `paths`.
bool IsWithinAny(std::filesystem::path path, const absl::flat_hash_set<std::string>& paths) {
  for (; path.has_relative_path(); path = path.parent_path()) {
    if (paths.contains(path.native())) return true;
  }
  return false;
}

}  // namespace

CopyPlan::CopyPlan(const CopyCommand& command, const std::filesystem::path& cwd, const ProcessPaths& paths)
    : one_source_(command.sources.size() == 1) {
  const Views& views = paths.views();
  const auto meanings = [&](const std::filesystem::path& typed) {
    return std::set<std::string>{paths.ResolveParent(cwd / typed), paths.Resolve(cwd / typed)};
  };
  // A directory may also be copied to one above the backing directory, and under that one's name.
  const auto reaches_backing = [&](const std::string& destination) {
    return IsWithin(destination, views.backing) || IsWithin(views.backing, destination);
  };
  if (std::ranges::none_of(meanings(command.destination), reaches_backing)) return;
  AboutToBlock();
  const std::filesystem::path destination = paths.Resolve(cwd / command.destination);
  const std::filesystem::path destination_in_mount =
      views.mountpoint / destination.lexically_relative(views.backing);
  for (const std::filesystem::path& typed : command.sources) {
    const std::vector<std::filesystem::path> targets = command.TargetsOf(typed);
    for (const std::string& source : meanings(typed)) {
      for (const std::filesystem::path& target : targets) targets_[source].emplace_back(cwd / target);
    }
    const std::filesystem::path copied = paths.ResolveParent(cwd / typed);
    if (IsWithin(destination, views.backing) && IsWithin(destination_in_mount, copied))
      into_themselves_.insert(copied);
    for (const std::string& target : meanings(targets.back())) written_.insert(target);
  }
}

bool CopyPlan::Endangers(const GuardedFile& file, const ProcessPaths& paths) const {
  const Views& views = paths.views();
  const std::filesystem::path path = views.mountpoint / file.path;
  if (IsWithinAny(path, into_themselves_) || Overwrites(path, views.backing / file.path, paths)) return true;
  return !file.place.empty() && file.place != file.path &&
         Overwrites(path, views.backing / file.place, paths);
}

bool CopyPlan::Overwrites(const std::filesystem::path& file, const std::filesystem::path& victim,
                          const ProcessPaths& paths) const {
  bool named = false;
  for (std::filesystem::path source = file;; source = source.parent_path()) {
    if (const auto found = targets_.find(source.native()); found != targets_.end()) {
      named = true;
      const auto hits = [&](const std::filesystem::path& target) {
        return LeadsTo(source == file ? target : target / file.lexically_relative(source), victim, paths);
      };
      if (std::ranges::any_of(found->second, hits)) return true;
    }
    if (!source.has_relative_path()) break;
  }
  if (named) return written_.contains(victim.native());
  // Another name of the file has led here, or a symbolic link below a source.
  const auto hits = [&](const std::filesystem::path& target) { return LeadsTo(target, victim, paths); };
  return IsWithinAny(victim, written_) ||
         (one_source_ && std::ranges::any_of(targets_.begin()->second, hits));
}

}  // namespace tierfs::fs

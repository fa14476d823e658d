#include "fs/copy_plan.h"

#include <algorithm>
#include <set>

#include "base/blocking.h"
#include "base/mount_table.h"

namespace tierfs::fs {

CopyPlan::CopyPlan(const CopyCommand& command, const std::filesystem::path& cwd,
                   std::filesystem::path backing, const ProcessPaths& paths)
    : backing_(std::move(backing)), one_source_(command.sources.size() == 1) {
  const auto meanings = [&](const std::filesystem::path& typed) {
    return std::set<std::string>{paths.ResolveParent(cwd / typed), paths.Resolve(cwd / typed)};
  };
  // A directory may also be copied to one above the backing directory, and under that one's name.
  const auto reaches_backing = [this](const std::string& destination) {
    return IsWithin(destination, backing_) || IsWithin(backing_, destination);
  };
  if (std::ranges::none_of(meanings(command.destination), reaches_backing)) return;
  AboutToBlock();
  for (const std::filesystem::path& typed : command.sources) {
    const std::vector<std::filesystem::path> targets = command.TargetsOf(typed);
    for (const std::string& source : meanings(typed)) {
      for (const std::filesystem::path& target : targets) targets_[source].emplace_back(cwd / target);
    }
    for (const std::string& target : meanings(targets.back())) written_.insert(target);
  }
}

bool CopyPlan::Overwrites(const std::string& path, const ProcessPaths& paths) const {
  const std::filesystem::path file = paths.mountpoint() / path;
  bool named = false;
  for (std::filesystem::path source = file;; source = source.parent_path()) {
    if (const auto found = targets_.find(source.native()); found != targets_.end()) {
      named = true;
      const auto hits = [&](const std::filesystem::path& target) {
        return IsBackingFile(source == file ? target : target / file.lexically_relative(source), path, paths);
      };
      if (std::ranges::any_of(found->second, hits)) return true;
    }
    if (!source.has_relative_path()) break;
  }
  if (named) return written_.contains((backing_ / path).native());
  // Another name of the file has led here, or a symbolic link below a source.
  for (std::filesystem::path at = backing_ / path; at.has_relative_path(); at = at.parent_path()) {
    if (written_.contains(at.native())) return true;
  }
  return one_source_ && std::ranges::any_of(targets_.begin()->second, [&](const auto& target) {
           return IsBackingFile(target, path, paths);
         });
}

// Or a link to that.
bool CopyPlan::IsBackingFile(const std::filesystem::path& target, const std::string& path,
                             const ProcessPaths& paths) const {
  if (paths.ResolveParent(target) == backing_ / path) return true;
  const std::filesystem::path file = paths.Resolve(target);
  std::error_code error;
  if (!IsWithin(file, backing_) || !exists(file, error)) return false;
  const std::filesystem::path own = paths.Resolve(backing_ / path);
  return IsWithin(own, backing_) && equivalent(file, own, error);
}

}  // namespace tierfs::fs

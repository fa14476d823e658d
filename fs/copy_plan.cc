#include "fs/copy_plan.h"

#include <algorithm>

#include "base/blocking.h"

namespace tierfs::fs {
namespace {

// Unlike tierfs::IsWithin, this holds for "/a" in "/a/", and for nothing absolute in an empty folder.
bool IsWithin(const std::filesystem::path& path, const std::filesystem::path& folder) {
  const std::filesystem::path rest = path.lexically_relative(folder);
  return !rest.empty() && *rest.begin() != "..";
}

// Follows symbolic links, but looks nothing up in the mount, whose request this is.
std::filesystem::path Resolve(const std::filesystem::path& path, const std::filesystem::path& mountpoint,
                              int& links_left) {
  std::filesystem::path resolved;
  for (const std::filesystem::path& name : path) {
    const std::filesystem::path parent = resolved;
    resolved = (parent / name).lexically_normal();
    if (links_left == 0 || IsWithin(resolved, mountpoint)) continue;
    std::error_code error;
    const std::filesystem::path target = std::filesystem::read_symlink(resolved, error);
    if (!error) resolved = Resolve(parent / target, mountpoint, --links_left);
  }
  return resolved;
}

std::filesystem::path Resolve(const std::filesystem::path& path, const std::filesystem::path& mountpoint) {
  int links_left = 40;
  return Resolve(path, mountpoint, links_left);
}

// One spelling of a path that has no dots: without a slash at its end.
std::string Spelling(const std::filesystem::path& path) {
  return path.has_filename() ? path : path.parent_path();
}

// The name that a move replaces, and the file that a copy writes.
struct Target {
  Target(const std::filesystem::path& path, const std::filesystem::path& mountpoint)
      : entry((Resolve(path.parent_path(), mountpoint) / path.filename()).lexically_normal()),
        file(Resolve(entry, mountpoint)) {}

  std::filesystem::path entry;
  std::filesystem::path file;
};

}  // namespace

CopyPlan::CopyPlan(const CopyCommand& command, const std::filesystem::path& cwd,
                   std::filesystem::path backing, std::filesystem::path mountpoint)
    : backing_(std::move(backing)), mountpoint_(std::move(mountpoint)) {
  // A directory may also be copied to one above the backing directory, and under that one's name.
  const std::filesystem::path destination = Resolve(cwd / command.destination, mountpoint_);
  if (!IsWithin(destination, backing_) && !IsWithin(backing_, destination)) return;
  AboutToBlock();
  for (const std::filesystem::path& typed : command.sources) {
    std::vector<std::string>& targets = targets_[Spelling(Resolve(cwd / typed, mountpoint_))];
    for (const std::filesystem::path& path : command.TargetsOf(typed)) targets.emplace_back(cwd / path);
    const Target target(targets.back(), mountpoint_);
    written_.insert({Spelling(target.entry), Spelling(target.file)});
  }
}

bool CopyPlan::Overwrites(const std::string& path) const {
  const std::filesystem::path file = mountpoint_ / path;
  bool named = false;
  for (std::filesystem::path source = file;; source = source.parent_path()) {
    if (const auto found = targets_.find(source.native()); found != targets_.end()) {
      named = true;
      const auto hits = [&](const std::filesystem::path& target) {
        return IsBackingFile(source == file ? target : target / file.lexically_relative(source), path);
      };
      if (std::ranges::any_of(found->second, hits)) return true;
    }
    if (!source.has_relative_path()) break;
  }
  if (named) return written_.contains((backing_ / path).native());
  // A symbolic link has led here, from any of the sources or from below one.
  for (std::filesystem::path at = backing_ / path; at.has_relative_path(); at = at.parent_path()) {
    if (written_.contains(at.native())) return true;
  }
  return targets_.size() == 1 && std::ranges::any_of(targets_.begin()->second, [&](const auto& target) {
           return IsBackingFile(target, path);
         });
}

// Or a link to that.
bool CopyPlan::IsBackingFile(const std::filesystem::path& target, const std::string& path) const {
  const auto [entry, file] = Target(target, mountpoint_);
  if (entry.lexically_relative(backing_ / path) == ".") return true;
  std::error_code error;
  return IsWithin(file, backing_) && exists(file, error) && equivalent(file, backing_ / path, error);
}

}  // namespace tierfs::fs

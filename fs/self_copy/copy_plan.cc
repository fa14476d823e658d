#include "fs/self_copy/copy_plan.h"

#include <fmt/core.h>

#include <algorithm>
#include <fstream>
#include <set>

#include "base/env/blocking.h"
#include "base/system/mount_table.h"
#include "base/system/proc_stat.h"
#include "base/system/read_file.h"

namespace tierfs::fs {
namespace {

using Program = CopyPlan::Program;
using Words = std::vector<std::string>;
using Paths = std::set<std::filesystem::path>;

Words ProcEntry(const std::string& pid, const std::string& name, char separator) {
  std::ifstream entry(fmt::format("/proc/{}/{}", pid, name));
  Words words;
  for (std::string word; std::getline(entry, word, separator);) words.push_back(word);
  return words;
}

std::filesystem::path WorkingDirOf(const std::string& pid) {
  std::error_code error;
  return std::filesystem::read_symlink(fmt::format("/proc/{}/cwd", pid), error);
}

std::string ParentOf(const std::string& pid) {
  constexpr size_t kParent = 4;
  const Result<std::string> stat = ReadSmallFile(fmt::format("/proc/{}/stat", pid), kPageBytes);
  return stat ? std::string(ProcStatField(*stat, kParent)) : "";
}

struct WorkingDirs {
  Paths at_start;  // One of them is what its relative paths count from.
  Paths entered;
};

// rsync is several processes, which enter the source's directory and the destination's.
WorkingDirs WorkingDirsOfRsync(std::string pid) {
  std::string launcher = ParentOf(pid);
  while (ProcEntry(launcher, "comm", '\n') == Words{"rsync"}) launcher = ParentOf(pid = launcher);
  WorkingDirs dirs{.at_start = {WorkingDirOf(launcher)}};
  for (const std::string& variable : ProcEntry(pid, "environ", '\0')) {
    if (variable.starts_with("PWD=")) dirs.at_start.insert(variable.substr(variable.find('=') + 1));
  }
  for (Words family{pid}; !family.empty();) {
    const std::string member = std::move(family.back());
    family.pop_back();
    if (const std::filesystem::path dir = WorkingDirOf(member); !dirs.at_start.contains(dir))
      dirs.entered.insert(dir);
    std::ranges::copy(ProcEntry(member, fmt::format("task/{}/children", member), ' '),
                      std::back_inserter(family));
  }
  dirs.at_start.insert(dirs.entered.begin(), dirs.entered.end());
  return dirs;
}

bool IsShortOption(std::string_view word, char letter) {
  return word.starts_with('-') && !word.starts_with("--") && word.find(letter) != std::string_view::npos;
}

bool KeepsPaths(const std::string& word) {
  return word.starts_with("--pa") || word.starts_with("--rel") || word.starts_with("--files") ||
         IsShortOption(word, 'R');
}

// The path that a word may hold. Empty if it holds none.
std::string PathIn(const std::string& word, Program program) {
  const size_t equals = word.find('=');
  // Each of the many words of a compiler would be looked up.
  if (program == Program::kOther && word.find('/') == std::string::npos) return {};
  if (program == Program::kOther && equals < word.find('/')) return word.substr(equals + 1);
  if (!word.starts_with('-')) return word;
  if (word.starts_with("--")) return equals == std::string::npos ? "" : word.substr(equals + 1);
  return program != Program::kOther && IsShortOption(word, 't') ? word.substr(word.find('t') + 1) : "";
}

// To copy from the backing directory into the mount does no harm, so where it shows, that is let through.
std::span<const std::string> MayBeDestination(std::span<const std::string> words, Program program) {
  const auto names_target = [](const std::string& word) {
    return word.starts_with("--t") || IsShortOption(word, 't');
  };
  const auto is_option = [](const std::string& word) { return word.starts_with('-'); };
  const bool plain = program == Program::kCopier && words.size() >= 2 &&
                     std::ranges::none_of(words, names_target) &&
                     std::ranges::none_of(words.last(2), is_option);
  return plain ? words.last(1) : words;
}

}  // namespace

Program CopyPlan::Classify(std::string_view name) {
  if (name == "cp" || name == "install") return Program::kCopier;
  if (name == "mv") return Program::kMover;
  if (name == "rsync") return Program::kRsync;
  return name == "cmp" || name == "diff" || name.ends_with("sum") ? Program::kComparer : Program::kOther;
}

CopyPlan::CopyPlan(Program program, pid_t pid, MetadataService& file_system, const Views& views)
    : views_(views) {
  const std::string process = std::to_string(pid);
  Words words = ProcEntry(process, "cmdline", '\0');
  if (words.empty() || program == Program::kComparer) return;
  words.erase(words.begin());
  const auto removes_sources = [](const std::string& word) { return word.starts_with("--remove-s"); };
  if (program == Program::kRsync && std::ranges::none_of(words, removes_sources)) return;

  AboutToBlock();
  const WorkingDirs dirs =
      program == Program::kRsync ? WorkingDirsOfRsync(process) : WorkingDirs{{WorkingDirOf(process)}};
  const ProcessPaths paths(pid, file_system, views);
  const auto meanings = [&](std::span<const std::string> some) {
    Paths found;
    for (const std::filesystem::path& dir : dirs.entered) found.insert(paths.Resolve(dir));
    for (const std::string& word : some) {
      const std::string typed = PathIn(word, program);
      for (const std::filesystem::path& dir : dirs.at_start) {
        if (!typed.empty()) found.insert({paths.ResolveParent(dir / typed), paths.Resolve(dir / typed)});
      }
    }
    return found;
  };
  for (std::filesystem::path path : meanings(MayBeDestination(words, program))) {
    if (IsWithin(path, views.mountpoint) || !(IsWithin(path, views.backing) || IsWithin(views.backing, path)))
      continue;
    destinations_.insert(path);
    // rsync lists its sources first, so it does not take its own copies for them.
    while (program != Program::kRsync && around_destinations_.insert(path).second) path = path.parent_path();
  }
  if (harmless()) return;
  for (const std::filesystem::path& path : meanings(words)) {
    if (IsWithin(path, views.mountpoint)) sources_.insert(path);
  }
  keeps_paths_ = std::ranges::any_of(words, KeepsPaths);
}

bool CopyPlan::GoesIntoItself(const std::filesystem::path& source) const {
  const std::filesystem::path twin = views_.backing / source.lexically_relative(views_.mountpoint);
  return around_destinations_.contains((source == views_.mountpoint ? views_.backing : twin).native());
}

// The copy is a destination followed by some of the last names of the file's path.
bool CopyPlan::Endangers(const GuardedFile& file, mode_t mode) const {
  const std::filesystem::path path = views_.mountpoint / file.path;
  std::filesystem::path outermost = "/";
  bool named = false;
  for (std::filesystem::path source = path; source.has_relative_path(); source = source.parent_path()) {
    if (!sources_.contains(source.native())) continue;
    if (source != path && GoesIntoItself(source)) return true;
    named = true;
    if (!keeps_paths_) outermost = source.parent_path();
  }
  // These are looked up on the way to others.
  if (S_ISDIR(mode) || (S_ISLNK(mode) && !named)) return false;
  for (const std::string& below : {file.path, file.backing_path}) {
    std::filesystem::path source = path;
    for (std::filesystem::path victim = views_.backing / below; !below.empty();) {
      if (destinations_.contains(victim.native())) return true;
      if (source == outermost || source.filename() != victim.filename()) break;
      source = source.parent_path();
      victim = victim.parent_path();
    }
  }
  return false;
}

}  // namespace tierfs::fs

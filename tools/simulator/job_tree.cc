#include "tools/simulator/job_tree.h"

#include <fmt/core.h>

#include <climits>

#include "tiers/pool/checksum.h"

namespace tierfs::simulator {
namespace {

// A file that lies deeper is put at this depth.
constexpr size_t kMostDepth = 32;
// No umask has a say in it.
constexpr mode_t kFileMode = S_IRUSR | S_IWUSR;

std::string UsableName(std::string_view name) {
  const bool usable = !name.empty() && name != "." && name != ".." && name.size() <= NAME_MAX &&
                      name.find('\0') == std::string_view::npos && !metad::Link::IsReserved(name);
  return usable ? std::string(name) : fmt::format("{:016x}", tiers::Checksum(name));
}

}  // namespace

JobTree::JobTree(const Survey& survey, stand_ins::MemoryTree& tree) {
  directories_[tree.top()].inode = fs::kRootInode;
  for (const TracedFile& file : survey.files()) files_.push_back(MakeDirectoriesOf(file.path, tree));
  for (const TracedFile& file : survey.files()) {
    auto& [directory, name] = files_[file.id - 1];
    while (tree.Find(directory, name)) name = UsableName(fmt::format("{}~{}", file.id, name));
    tree.NoteWritten(tree.Make(directory, name, S_IFREG | kFileMode), file.first_bytes);
  }
  // These have only kept their names free.
  for (const TracedFile& file : survey.files()) {
    if (file.first_bytes == 0) tree.Unlink(files_[file.id - 1].directory, files_[file.id - 1].name);
  }
}

JobTree::Name JobTree::MakeDirectoriesOf(std::string_view path, stand_ins::MemoryTree& tree) {
  ino_t directory = tree.top();
  size_t depth = 0;
  for (size_t slash = 0; (slash = path.find('/')) != std::string_view::npos; path.remove_prefix(slash + 1)) {
    if (slash == 0 || path.starts_with("./") || ++depth > kMostDepth) continue;
    const Name name{directory, UsableName(path.substr(0, slash))};
    const Result<ino_t> found = tree.Find(directory, name.name);
    directory = found ? *found : tree.Make(directory, name.name, S_IFDIR | S_IRWXU);
    if (!found) directories_[directory].name = name;
  }
  return {directory, UsableName(path)};
}

Result<fs::InodeId> JobTree::LookUp(fs::FileSystem& file_system, ino_t directory) {
  Directory& known = directories_.at(directory);
  if (known.inode == metad::kNoFile)
    known.inode =
        TRY(file_system.Lookup(TRY(LookUp(file_system, known.name.directory)), known.name.name)).inode;
  return known.inode;
}

Result<fs::Opened> JobTree::Open(fs::FileSystem& file_system, const fs::Caller& caller, FileId file,
                                 int flags) {
  const auto& [directory, name] = files_[file - 1];
  const fs::InodeId parent = TRY(LookUp(file_system, directory));
  const Result<fs::Entry> entry = file_system.Lookup(parent, name);
  if (entry.code() == ENOENT) return file_system.Create(caller, parent, name, kFileMode, flags);
  return file_system.Open(caller, TRY(entry).inode, flags);
}

}  // namespace tierfs::simulator

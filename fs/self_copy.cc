#include "fs/self_copy.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <array>
#include <fstream>

#include "base/blocking.h"
#include "fs/copy_command.h"

namespace tierfs::fs {
namespace {

using metad::Link;
using metad::Node;

// A mover removes its source once it has closed it and given the copy its attributes.
constexpr Duration kRemovalWithin = std::chrono::seconds(2);

// Every lookup asks, so the file stays open. It shows the name after an exec, and fails once the process is
// gone.
std::string ProgramOf(pid_t pid) {
  thread_local pid_t last_pid = 0;
  thread_local Fd comm;
  std::array<char, 16> bytes{};
  ssize_t size =
      std::exchange(last_pid, pid) == pid ? ::pread(comm.get(), bytes.data(), bytes.size(), 0) : -1;
  if (size < 0) {
    comm = Fd(::open(fmt::format("/proc/{}/comm", pid).c_str(), O_RDONLY | O_CLOEXEC));
    size = ::pread(comm.get(), bytes.data(), bytes.size(), 0);
  }
  return {bytes.data(), static_cast<size_t>(std::max<ssize_t>(size - 1, 0))};  // Without its line end.
}

std::vector<std::string> ArgumentsOf(pid_t pid) {
  std::ifstream line(fmt::format("/proc/{}/cmdline", pid));
  line.ignore(std::numeric_limits<std::streamsize>::max(), '\0');
  std::vector<std::string> words;
  for (std::string word; std::getline(line, word, '\0');) words.push_back(word);
  return words;
}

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

// Whether `target` is the backing file of `path`, or a link to that.
bool IsBackingFile(const std::filesystem::path& target, const std::filesystem::path& backing,
                   const std::string& path, const std::filesystem::path& mountpoint) {
  const std::filesystem::path entry = Resolve(target.parent_path(), mountpoint) / target.filename();
  if (entry.lexically_relative(backing / path) == ".") return true;
  const std::filesystem::path file = Resolve(target, mountpoint);
  std::error_code error;
  return IsWithin(file, backing) && exists(file, error) && equivalent(file, backing / path, error);
}

}  // namespace

Result<> RefuseSelfCopy(pid_t pid, const std::filesystem::path& backing,
                        const std::filesystem::path& mountpoint,
                        const std::function<Result<std::string>()>& path_of_file) {
  if (pid <= 0 || mountpoint.empty() || mountpoint == backing) return {};
  const std::string program = ProgramOf(pid);
  if (!CopyCommand::IsCopier(program)) return {};
  const CopyCommand command = CopyCommand::Parse(program, ArgumentsOf(pid));
  std::error_code error;
  const std::filesystem::path cwd = std::filesystem::read_symlink(fmt::format("/proc/{}/cwd", pid), error);
  // A directory may also be copied to one above the backing directory, and under that one's name.
  const std::filesystem::path destination = Resolve(cwd / command.destination, mountpoint);
  if (!IsWithin(destination, backing) && !IsWithin(backing, destination)) return {};
  const std::string path = TRY(path_of_file());
  if (path.empty()) return {};
  AboutToBlock();
  for (const std::filesystem::path& typed : command.sources) {
    const std::filesystem::path source = Resolve(cwd / typed, mountpoint);
    const bool inside = IsWithin(mountpoint / path, source);
    // A lone source may have led here by a symbolic link in the mount.
    if (!inside && command.sources.size() > 1) continue;
    const std::filesystem::path rest = inside ? (mountpoint / path).lexically_relative(source) : ".";
    for (const std::filesystem::path& target : command.TargetsOf(typed)) {
      if (IsBackingFile(rest == "." ? cwd / target : cwd / target / rest, backing, path, mountpoint))
        return Error{EBUSY,
                     fmt::format("{} was about to be copied onto itself in the backing directory", path)};
    }
  }
  return {};
}

Result<> SelfCopies::RefuseIfDoomed(pid_t pid, metad::FileId id) {
  return RefuseSelfCopy(pid, backing_, mountpoint_, [&] { return PathToGuard(id); });
}

std::string SelfCopies::PathToGuard(metad::FileId id) {
  metad::Txn txn(engine_.names);
  const Node* node = txn.Find(id);
  return node == nullptr || node->names.empty() || node->scratch ? "" : txn.PathOf(*node);
}

void SelfCopies::NoteOpen(const Node& node) {
  // A mover removes the destination first, and the file may have lost its name to that already.
  if (node.names.empty() && !node.former) return;
  const std::lock_guard lock(mutex_);
  reads_.Trim([](const Read&) { return false; });
  reads_.Insert(
      node.names.empty() ? *node.former : node.names.front(),
      {.file = node.id, .size = node.attrs.size, .began = Clock::now(), .opened = Timestamp::Now()});
}

void SelfCopies::NoteRelease(const Node& node) {
  const std::lock_guard lock(mutex_);
  for (const Link* link :
       {node.names.empty() ? nullptr : &node.names.front(), node.former ? &*node.former : nullptr}) {
    Read* read = link == nullptr ? nullptr : reads_.Find(*link);
    if (read == nullptr || read->file != node.id) continue;
    read->expires = Clock::now() + kRemovalWithin;
  }
}

bool SelfCopies::WasJustRead(const Link& link) {
  const std::lock_guard lock(mutex_);
  const Read* read = reads_.Find(link);
  return read != nullptr && Clock::now() <= read->expires;
}

bool SelfCopies::IsFreshCopy(const Link& link, const Node& node) {
  const std::lock_guard lock(mutex_);
  const Read* read = reads_.Find(link);
  if (read == nullptr || Clock::now() > read->expires || !node.HasPlace(link)) return false;
  if (node.touched_at < read->began || (node.changes & metad::kData) != 0 || node.stamp.size != read->size)
    return false;
  // Some file systems keep whole seconds.
  return node.stamp.ctime.seconds + 1 >= read->opened.seconds;
}

}  // namespace tierfs::fs

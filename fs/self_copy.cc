#include "fs/self_copy.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <array>
#include <fstream>

namespace tierfs::fs {
namespace {

using metad::Link;
using metad::Node;

// A mover removes its source once it has closed it and given the copy its attributes.
constexpr Duration kRemovalWithin = std::chrono::seconds(2);

// Every lookup asks, so the file stays open. It shows the name after an exec, and fails once the process is
// gone.
bool IsCopier(pid_t pid) {
  thread_local pid_t last_pid = 0;
  thread_local Fd comm;
  std::array<char, 16> bytes{};
  ssize_t size =
      std::exchange(last_pid, pid) == pid ? ::pread(comm.get(), bytes.data(), bytes.size(), 0) : -1;
  if (size < 0) {
    comm = Fd(::open(fmt::format("/proc/{}/comm", pid).c_str(), O_RDONLY | O_CLOEXEC));
    size = ::pread(comm.get(), bytes.data(), bytes.size(), 0);
  }
  const std::string_view name(bytes.data(), std::max<ssize_t>(size, 0));
  return name == "cp\n" || name == "mv\n" || name == "install\n";
}

// The operand that a copier writes to, as an absolute path.
std::filesystem::path DestinationOf(pid_t pid) {
  std::ifstream words(fmt::format("/proc/{}/cmdline", pid));
  constexpr std::string_view kTargetOption = "--target-directory=";
  std::string destination;
  for (std::string word; std::getline(words, word, '\0');) {
    if (word.starts_with(kTargetOption)) {
      destination = word.substr(kTargetOption.size());
      break;
    }
    if (word == "-t" && std::getline(words, destination, '\0')) break;
    if (!word.starts_with('-')) destination = word;
  }
  std::error_code error;
  return (std::filesystem::read_symlink(fmt::format("/proc/{}/cwd", pid), error) / destination)
      .lexically_normal();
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

// Whether one of the process's operands, put under `destination`, would be `backing_path` or lead to it.
bool AimsAt(pid_t pid, const std::filesystem::path& destination, const std::filesystem::path& backing_path,
            const std::filesystem::path& mounted_path, const std::filesystem::path& mountpoint) {
  std::ifstream words(fmt::format("/proc/{}/cmdline", pid));
  std::error_code error;
  const std::filesystem::path cwd = std::filesystem::read_symlink(fmt::format("/proc/{}/cwd", pid), error);
  for (std::string word; std::getline(words, word, '\0');) {
    const std::filesystem::path source = Resolve(cwd / word, mountpoint);
    if (word.starts_with('-') || !IsWithin(mounted_path, source)) continue;
    const std::filesystem::path rest = mounted_path.lexically_relative(source);
    const std::filesystem::path last =
        source.has_filename() ? source.filename() : source.parent_path().filename();
    for (const auto& target : {destination / rest, destination / last / rest}) {
      if (target.lexically_normal().lexically_relative(backing_path) == ".") return true;
    }
  }
  return false;
}

}  // namespace

Result<> RefuseSelfCopy(pid_t pid, const std::filesystem::path& backing,
                        const std::filesystem::path& mountpoint,
                        const std::function<Result<std::string>()>& path_of_file) {
  if (pid <= 0 || mountpoint.empty() || mountpoint == backing || !IsCopier(pid)) return {};
  const std::filesystem::path destination = Resolve(DestinationOf(pid), mountpoint);
  if (!IsWithin(destination, backing)) return {};
  const std::string path = TRY(path_of_file());
  if (path.empty() || !AimsAt(pid, destination, backing / path, mountpoint / path, mountpoint)) return {};
  return Error{EBUSY, fmt::format("{} was about to be copied onto itself in the backing directory", path)};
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
  reads_.Insert(node.names.empty() ? *node.former : node.names.front(), {.file = node.id,
                                                                         .size = node.attrs.size,
                                                                         .mtime = node.attrs.mtime,
                                                                         .began = Clock::now(),
                                                                         .opened = Timestamp::Now()});
}

void SelfCopies::NoteRelease(const Node& node) {
  const std::lock_guard lock(mutex_);
  for (const Link* link :
       {node.names.empty() ? nullptr : &node.names.front(), node.former ? &*node.former : nullptr}) {
    Read* read = link == nullptr ? nullptr : reads_.Find(*link);
    if (read == nullptr || read->file != node.id) continue;
    read->released = Timestamp::Now();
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
  const Timestamp changed = node.stamp.ctime;
  return changed.seconds + 1 >= read->opened.seconds &&
         (changed <= read->released.value_or(Timestamp::Now()) ||
          node.stamp.mtime.seconds == read->mtime.seconds);
}

}  // namespace tierfs::fs

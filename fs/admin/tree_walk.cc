#include "fs/admin/tree_walk.h"

#include <absl/container/flat_hash_set.h>
#include <unistd.h>

#include <algorithm>
#include <deque>
#include <filesystem>

#include "base/env/mutex.h"
#include "base/env/parallel.h"

namespace tierfs::fs {
namespace {

constexpr size_t kWalkers = 32;

bool IsDots(const DirEntry& entry) { return entry.name == "." || entry.name == ".."; }

// The kernel may look up only one name of a directory at a time, so the directories take turns.
class Walk {
 public:
  Walk(MetadataService& file_system, const std::atomic<bool>& stop,
       const std::function<void(const Error&)>& leave_out)
      : file_system_(file_system), stop_(stop), leave_out_(leave_out) {}

  Result<std::vector<FoundFile>> Run(std::span<const std::string> paths) {
    for (const std::string& path : paths) TRY(Add(path, TRY(Resolve(file_system_, path)), true));
    const bool has_folders = (MutexLock(mutex_), !folders_.empty());
    if (has_folders) RunOnThreads(kWalkers, [this] { Work(); });
    const MutexLock lock(mutex_);
    TRY(result_);
    return std::move(files_);
  }

 private:
  struct Folder {
    std::filesystem::path path;
    InodeId inode = 0;
    std::vector<DirEntry> entries;  // Those that are left, last first.
  };

  Result<> Add(const std::filesystem::path& path, const Entry& entry, bool named) {
    Folder folder{path, entry.inode};
    if (S_ISDIR(entry.attr.st_mode)) {
      Result<std::vector<DirEntry>> entries = file_system_.List(entry.inode);
      if (!entries) return Error{entries.code(), path};
      folder.entries = *std::move(entries);
      std::erase_if(folder.entries, IsDots);
      std::ranges::reverse(folder.entries);
    }
    // So that the job finds these known too: a link's target, and the ACL that the kernel asks for of another
    // user's file.
    if (S_ISLNK(entry.attr.st_mode)) {
      std::ignore = file_system_.ReadLink(entry.inode);
    } else if (entry.attr.st_uid != geteuid()) {
      std::ignore = file_system_.ListXattrs(entry.inode);
    }
    const MutexLock lock(mutex_);
    if (!seen_.insert(entry.inode).second) return {};
    if (S_ISREG(entry.attr.st_mode))
      files_.push_back({entry.inode, static_cast<uint64_t>(entry.attr.st_size), named});
    if (!folder.entries.empty()) folders_.push_back(std::move(folder));
    return {};
  }

  void Work() {
    MutexLock lock(mutex_);
    for (;;) {
      changed_.Wait(lock, [this]() REQUIRES(mutex_) { return !folders_.empty() || busy_ == 0 || !result_; });
      if (folders_.empty() || !result_) return;
      Folder folder = std::move(folders_.front());
      folders_.pop_front();
      const std::string name = std::move(folder.entries.back().name);
      folder.entries.pop_back();
      const std::filesystem::path path = folder.path / name;
      const InodeId parent = folder.inode;
      if (!folder.entries.empty()) folders_.push_back(std::move(folder));

      ++busy_;
      lock.unlock();
      const Result<Entry> entry = stop_ ? Error{ECANCELED} : file_system_.Lookup(parent, name);
      const Result<> added = entry ? Add(path, *entry, false) : Error{entry.code(), path};
      if (added.code() == EACCES) leave_out_(added.error());
      lock.lock();
      --busy_;
      if (!added && added.code() != ENOENT && added.code() != EACCES && result_) result_ = added;
      changed_.NotifyAll();
    }
  }

  MetadataService& file_system_;
  const std::atomic<bool>& stop_;
  const std::function<void(const Error&)>& leave_out_;
  Mutex mutex_;
  Condition changed_;
  std::deque<Folder> folders_ PROTECTED_BY(mutex_);
  size_t busy_ PROTECTED_BY(mutex_) = 0;
  absl::flat_hash_set<InodeId> seen_ PROTECTED_BY(mutex_);
  std::vector<FoundFile> files_ PROTECTED_BY(mutex_);
  Result<> result_ PROTECTED_BY(mutex_);
};

}  // namespace

Result<Entry> Resolve(MetadataService& file_system, const std::string& path) {
  Entry entry{.inode = kRootInode, .attr = {.st_mode = S_IFDIR}};
  for (const std::filesystem::path& name : std::filesystem::path(path)) {
    if (name.empty() || name == ".") continue;
    const Result<Entry> found = file_system.Lookup(entry.inode, name);
    if (!found) return Error{found.code(), path};
    entry = *found;
  }
  return entry;
}

std::optional<std::vector<InodeId>> NamedFiles(MetadataService& file_system,
                                               std::span<const std::string> paths) {
  std::vector<InodeId> files;
  for (const std::string& path : paths) {
    const Result<Entry> entry = Resolve(file_system, path);
    if (!entry || S_ISDIR(entry->attr.st_mode)) return std::nullopt;
    files.push_back(entry->inode);
  }
  std::ranges::sort(files);
  return files;
}

Result<> VisitFiles(MetadataService& file_system, const std::string& path,
                    const std::function<Result<>(const std::string&, const Entry&)>& visit) {
  std::vector<std::pair<std::string, Entry>> todo{{path, TRY(Resolve(file_system, path))}};
  while (!todo.empty()) {
    const auto [at, entry] = std::move(todo.back());
    todo.pop_back();
    if (S_ISREG(entry.attr.st_mode)) TRY(visit(at, entry));
    if (!S_ISDIR(entry.attr.st_mode)) continue;
    std::vector<DirEntry> children = TRY(file_system.List(entry.inode));
    std::ranges::sort(children, std::greater<>(), &DirEntry::name);
    for (const DirEntry& child : children) {
      if (IsDots(child)) continue;
      const Result<Entry> found = file_system.Lookup(entry.inode, child.name);
      if (found.code() != ENOENT) todo.emplace_back(std::filesystem::path(at) / child.name, TRY(found));
    }
  }
  return {};
}

Result<std::vector<FoundFile>> FindFiles(MetadataService& file_system, std::span<const std::string> paths,
                                         const std::atomic<bool>& stop,
                                         const std::function<void(const Error&)>& leave_out) {
  return Walk(file_system, stop, leave_out).Run(paths);
}

}  // namespace tierfs::fs

#include "placement/backing_tree.h"

#include <fcntl.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <array>
#include <mutex>

#include "base/env/thread.h"
#include "base/log.h"
#include "base/system/mount_table.h"
#include "tiers/models/emulated_device.h"

namespace tierfs::placement {
namespace {

constexpr size_t kMostOpenDirs = 256;

bool MeansAbsent(int code) { return code == ENOENT || code == ENOTDIR || code == ELOOP; }

// Not by statfs, which on a parallel file system asks every server.
bool IsBlockDevice(dev_t device) {
  return access(fmt::format("/sys/dev/block/{}:{}", major(device), minor(device)).c_str(), F_OK) == 0;
}

bool IsPrivateToNode(dev_t device) {
  constexpr auto kTypes =
      std::to_array<std::string_view>({"ext2", "ext3", "ext4", "xfs", "btrfs", "f2fs", "tmpfs"});
  return std::ranges::any_of(ReadMountTable(), [&](const MountEntry& mount) {
    return mount.device == device && std::ranges::count(kTypes, mount.type) != 0;
  });
}

// It is read by changing it, and a comparison opens several simulated volumes at once.
mode_t ReadUmask() {
  static std::mutex mutex;
  const std::lock_guard lock(mutex);
  const mode_t mask = ::umask(0);
  ::umask(mask);
  return mask;
}

// An open that does not wait tells the holder of a lease, ourselves perhaps, that nothing need be saved.
Result<tiers::BackingFile> OpenPastLeases(const tiers::BackingDir& dir, const std::string& name, int flags) {
  constexpr Duration kLongestPause = std::chrono::seconds(1);
  for (Duration pause = std::chrono::milliseconds(2);; pause += pause / 4) {
    Result<tiers::BackingFile> file = dir.OpenFile(name, flags);
    if (file.code() != EWOULDBLOCK || pause > kLongestPause) return file;
    SleepFor(pause);
  }
}

}  // namespace

BackingTree::BackingTree(const Settings& settings, metad::Namespace& names, tiers::BackingDir root,
                         dev_t root_device, tiers::IoEngine engine)
    : settings_(settings),
      names_(names),
      root_(std::make_shared<tiers::BackingDir>(std::move(root))),
      root_device_(root_device),
      local_(root_->emulated() == nullptr && IsBlockDevice(root_device)),
      private_to_node_(root_->emulated() == nullptr && IsPrivateToNode(root_device)),
      engine_(engine),
      umask_(ReadUmask()),
      uid_(geteuid()),
      groups_(std::max(getgroups(0, nullptr), 0)),
      dirs_(kMostOpenDirs) {
  groups_.resize(std::max(getgroups(static_cast<int>(groups_.size()), groups_.data()), 0));
  groups_.push_back(getegid());
  speed.Reset(
      settings.backing_speed.Or(tiers::ExpectedSpeed(root_->emulated(), false, tiers::kUsualBackingSpeed)));
}

bool BackingTree::InGroup(gid_t gid) const { return uid_ == 0 || std::ranges::count(groups_, gid) != 0; }

bool BackingTree::MayChange(const Inode& directory) const {
  return Owns(directory) || (directory.attrs.mode & (InGroup(directory.attrs.gid) ? S_IWGRP : S_IWOTH)) != 0;
}

Result<DirPtr> BackingTree::Dir(FileId directory) {
  if (directory == kRootId) return root_;
  const Instant now = Clock::Now();
  {
    // A descriptor follows its directory wherever someone else moves it, so it is not kept for long.
    const MutexLock lock(mutex_);
    const OpenDir* cached = dirs_.Find(directory);
    if (cached != nullptr && now - cached->opened < settings_.BriefBelief()) return cached->dir;
  }
  DirPtr dir;
  TRY(WithBackingLink(directory, [&](const tiers::BackingDir& parent, const std::string& name) -> Result<> {
    dir = std::make_shared<tiers::BackingDir>(TRY(parent.OpenDir(name)));
    return {};
  }));
  const MutexLock lock(mutex_);
  dirs_.Trim([](const OpenDir&) { return false; });
  dirs_.Insert(directory, {dir, now});
  return dir;
}

void BackingTree::Forget(FileId directory) {
  const MutexLock lock(mutex_);
  dirs_.Erase(directory);
}

Result<> BackingTree::WithBackingLink(
    FileId id, const std::function<Result<>(const tiers::BackingDir&, const std::string&)>& use) {
  if (id == kRootId) return use(*root_, ".");
  const auto candidates = [&] {
    Txn txn(names_);
    const Inode* inode = txn.Find(id);
    std::vector<Link> links;
    if (inode == nullptr) return links;
    // A backing link that another file is taking over may hold that file already.
    std::ranges::copy_if(inode->backing_links, std::back_inserter(links), [&](const Link& backing_link) {
      const FileId mover = txn.GetDentry(backing_link).mover;
      return mover == kNoFile || mover == id;
    });
    if (inode->intent.kind == Intent::Kind::kMove) links.push_back(inode->intent.to);
    return links;
  };
  for (std::vector<Link> links = candidates();;) {
    Result<> result = Error{ENOENT};
    for (const Link& link : links) {
      const Result<DirPtr> dir = Dir(link.parent);
      result = dir ? use(**dir, link.name) : dir.error();
      if (MeansAbsent(result.code())) result = Error{ENOENT};
      if (result.code() != ENOENT) break;
    }
    if (const std::vector<Link> before = std::exchange(links, candidates()); before == links) return result;
  }
}

Result<std::optional<struct stat>> BackingTree::Stat(const Link& link, bool fresh) {
  const auto attempt = [&]() -> Result<struct stat> {
    const DirPtr dir = TRY(Dir(link.parent));
    if (fresh && !link.hidden()) dir->RefreshNames();
    return fresh ? dir->FreshStat(link.name) : dir->Stat(link.name);
  };
  Result<struct stat> attr = attempt();
  if (attr.code() == ESTALE) {
    Forget(link.parent);
    attr = attempt();
  }
  if (MeansAbsent(attr.code())) return std::optional<struct stat>();
  return std::optional(TRY(attr));
}

Result<tiers::BackingFile> BackingTree::OpenFile(const tiers::BackingDir& dir, const std::string& name,
                                                 int flags) const {
  Result<tiers::BackingFile> file = OpenPastLeases(dir, name, flags);
  if (file.code() != EACCES) return file;
  const struct stat attr = TRY(dir.Stat(name));
  const mode_t mode = attr.st_mode & ALLPERMS;
  const mode_t needed = (flags & O_ACCMODE) == O_RDONLY ? S_IRUSR : S_IWUSR;
  if (attr.st_uid != uid_ || (mode & needed) != 0) return file;
  TRY(dir.SetAttrs(name, {.mode = mode | needed}));
  file = OpenPastLeases(dir, name, flags);
  TRY(dir.SetAttrs(name, {.mode = mode}));
  return file;
}

Result<> BackingTree::LearnXattrs(FileId id) {
  FileId source = kNoFile;
  {
    Txn txn(names_);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr || inode->xattrs_known) return {};
    source = inode->xattr_source;
  }
  tiers::Xattrs found;
  if (source != kNoFile) {
    TRY(LearnXattrs(source));
  } else {
    const Result<> read =
        WithBackingLink(id, [&](const tiers::BackingDir& dir, const std::string& name) -> Result<> {
          found = TRY(dir.ReadXattrs(name));
          return {};
        });
    if (!read && read.code() != ENOENT) return read;
  }

  {
    Txn txn(names_);
    Inode* inode = txn.Find(id);
    if (inode == nullptr || inode->xattrs_known) return {};
    if (inode->xattr_source == source) {
      txn.Edit(*inode).xattrs_known = true;
      for (auto& [name, value] : found) inode->xattrs.try_emplace(name, metad::Xattr{std::move(value)});
      if (const Inode* old = txn.Find(source)) {
        for (const auto& [name, xattr] : old->xattrs)
          inode->xattrs.try_emplace(name, metad::Xattr{xattr.value, true});
      }
      inode->xattr_source = kNoFile;
      return {};
    }
  }
  return LearnXattrs(id);
}

}  // namespace tierfs::placement

#include "base/env/mutex.h"
#include "cluster/client/node_file_system.h"

namespace tierfs::cluster {

using fs::Entry;

Result<Entry> NodeFileSystem::Complete(Drafts::Stamp asked, Result<Entry> entry) {
  if (entry) lending_.Collect(entry->inode);
  while (entry && !drafts_.Overlay(*entry, asked)) {
    // Holding the draft keeps a file that is published all the time from putting this off for ever.
    const DraftPtr draft = drafts_.Find(entry->inode);
    std::unique_lock lock = draft ? std::unique_lock(draft->mutex) : std::unique_lock<IoMutex>();
    asked = drafts_.Now();
    entry = Ask(kGetAttr, entry->inode);
    if (!entry || !draft) continue;
    Drafts::OverlayLocked(*draft, *entry);
    break;
  }
  if (entry) pages_.NoteShown(*entry);
  return entry;
}

Result<> NodeFileSystem::PublishFirst(InodeId inode) {
  const DraftPtr draft = drafts_.Find(inode);
  return draft ? Publish(*draft) : Result<>();
}

Result<Entry> NodeFileSystem::Lookup(InodeId parent, const std::string& name, pid_t pid) {
  const Drafts::Stamp asked = drafts_.Now();
  const Entry entry = TRY(Complete(asked, Ask(kLookup, parent, name)));
  TRY(copy_guard_.Check(*this, pid, entry.attr.st_mode, [&] { return Ask(kLocateToGuard, entry.inode); }));
  return entry;
}

// Rank 0 keeps a replaced file for a moment, whoever knows of it.
void NodeFileSystem::Forget(InodeId /*inode*/) {}

Result<Entry> NodeFileSystem::Make(const fs::Caller& caller, InodeId parent, const std::string& name,
                                   mode_t mode, dev_t device) {
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kMake, caller, parent, name, mode, device));
}

Result<Entry> NodeFileSystem::Symlink(const fs::Caller& caller, InodeId parent, const std::string& name,
                                      const std::string& target) {
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kSymlink, caller, parent, name, target));
}

Result<std::string> NodeFileSystem::ReadLink(InodeId inode) { return Ask(kReadLink, inode); }

Result<Entry> NodeFileSystem::Link(InodeId inode, InodeId parent, const std::string& name) {
  TRY(PublishFirst(inode));
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kLink, inode, parent, name));
}

Result<> NodeFileSystem::Unlink(InodeId parent, const std::string& name) {
  return Ask(kRemove, parent, name, false);
}

Result<> NodeFileSystem::RemoveDir(InodeId parent, const std::string& name) {
  return Ask(kRemove, parent, name, true);
}

Result<> NodeFileSystem::Rename(InodeId parent, const std::string& name, InodeId new_parent,
                                const std::string& new_name, unsigned flags) {
  // A rename lands after the data of its file, which may still be open.
  if (lending_.any() || drafts_.AnyUnpublished()) {
    if (const Result<Entry> entry = Ask(kLookup, parent, name)) TRY(PublishFirst(entry->inode));
  }
  return Ask(kRename, parent, name, new_parent, new_name, flags);
}

Result<Entry> NodeFileSystem::GetAttr(InodeId inode) {
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kGetAttr, inode));
}

Result<Entry> NodeFileSystem::SetAttr(InodeId inode, const fs::AttrChange& change) {
  TRY(PublishFirst(inode));
  const Drafts::Stamp asked = drafts_.Now();
  const auto ask = [&] { return Ask(kSetAttr, rpc_.rank(), inode, change); };
  const Entry entry = TRY(change.size ? pages_.WhileCutting(inode, ask) : ask());
  if (const DraftPtr draft = change.size ? drafts_.Find(inode) : nullptr)
    Drafts::NoteSize(*draft, *change.size);
  return Complete(asked, entry);
}

// The kernel asks this before every write of an ordinary user.
Result<bool> NodeFileSystem::ClearSetId(InodeId inode) {
  if (const DraftPtr draft = drafts_.Find(inode); draft && !draft->has_set_id) {
    const std::lock_guard lock(draft->mutex);
    // Another node may have set the bits, so the next publication clears them.
    draft->clears_set_id = !draft->writers.empty();
    if (draft->clears_set_id) return false;
  }
  const bool cleared = TRY(Ask(kClearSetId, inode));
  if (const DraftPtr draft = drafts_.Find(inode)) draft->has_set_id = false;
  return cleared;
}

Result<struct statvfs> NodeFileSystem::StatFs() { return Ask(kStatFs); }

Result<std::string> NodeFileSystem::GetXattr(InodeId inode, const std::string& name) {
  return Ask(kGetXattr, rpc_.rank(), inode, name);
}

Result<std::vector<std::string>> NodeFileSystem::ListXattrs(InodeId inode) { return Ask(kListXattrs, inode); }

Result<> NodeFileSystem::SetXattr(InodeId inode, const std::string& name, std::string_view value, int flags) {
  TRY(PublishFirst(inode));
  return Ask(kSetXattr, rpc_.rank(), inode, name, std::string(value), flags);
}

Result<> NodeFileSystem::RemoveXattr(InodeId inode, const std::string& name) {
  return Ask(kRemoveXattr, rpc_.rank(), inode, name);
}

Result<std::vector<fs::DirEntry>> NodeFileSystem::List(InodeId directory) {
  copies_.NoteListing(directory);
  return Ask(kList, directory);
}

Result<> NodeFileSystem::SyncDir(InodeId directory) { return Ask(kSyncDir, directory); }

}  // namespace tierfs::cluster

#include "cluster/client/remote_metadata.h"

#include <fcntl.h>

#include "base/env/mutex.h"
#include "base/log.h"
#include "cluster/client/far_contents.h"

namespace tierfs::cluster {

using fs::Entry;
using Occasion = Drafts::Occasion;

RemoteMetadata::RemoteMetadata(RpcEndpoint& rpc, const Parts& parts, const fs::VolumeOptions& options)
    : rpc_(rpc),
      parts_(parts),
      copy_guard_(options),
      revalidate_after_(options.placement.revalidate_after),
      traced_(!options.trace.empty()),
      leases_(copy_guard_, {parts.holder.tree().root(),
                            [this](const std::string& path, const std::string& message) {
                              LogIfFailed(Ask(kAddNotice, path, message));
                            },
                            [this](const std::string& /*backing_path*/) { return revalidate_after_; }}) {}

Result<Entry> RemoteMetadata::Complete(Drafts::Stamp asked, Result<Entry> entry) {
  if (entry) parts_.lending.Collect(entry->inode);
  while (entry && !parts_.drafts.Overlay(*entry, asked)) {
    // Holding the draft keeps a file that is published all the time from putting this off for ever.
    const DraftPtr draft = parts_.drafts.Find(entry->inode);
    std::unique_lock lock = draft ? std::unique_lock(draft->mutex) : std::unique_lock<IoMutex>();
    asked = parts_.drafts.Now();
    entry = Ask(kGetAttr, entry->inode);
    if (!entry || !draft) continue;
    Drafts::OverlayLocked(*draft, *entry);
    break;
  }
  if (entry) parts_.pages.NoteShown(*entry);
  return entry;
}

Result<> RemoteMetadata::PublishFirst(InodeId inode) {
  const DraftPtr draft = parts_.drafts.Find(inode);
  return draft ? parts_.draft_data.Publish(*draft) : Result<>();
}

Result<Entry> RemoteMetadata::Lookup(InodeId parent, const std::string& name, pid_t pid) {
  const Entry entry = TRY(AskEntry(kLookup, parent, name));
  TRY(copy_guard_.Check(*this, pid, entry.attr.st_mode, [&] { return Ask(kLocateToGuard, entry.inode); }));
  return entry;
}

// Rank 0 keeps a replaced file for a moment, whoever knows of it.
void RemoteMetadata::Forget(InodeId /*inode*/) {}

Result<Entry> RemoteMetadata::Make(const fs::Caller& caller, InodeId parent, const std::string& name,
                                   mode_t mode, dev_t device) {
  return AskEntry(kMake, caller, parent, name, mode, device);
}

Result<Entry> RemoteMetadata::Symlink(const fs::Caller& caller, InodeId parent, const std::string& name,
                                      const std::string& target) {
  return AskEntry(kSymlink, caller, parent, name, target);
}

Result<std::string> RemoteMetadata::ReadLink(InodeId inode) { return Ask(kReadLink, inode); }

Result<Entry> RemoteMetadata::Link(InodeId inode, InodeId parent, const std::string& name) {
  TRY(PublishFirst(inode));
  return AskEntry(kLink, inode, parent, name);
}

Result<> RemoteMetadata::Unlink(InodeId parent, const std::string& name) {
  return Ask(kRemove, parent, name, false);
}

Result<> RemoteMetadata::RemoveDir(InodeId parent, const std::string& name) {
  return Ask(kRemove, parent, name, true);
}

Result<> RemoteMetadata::Rename(InodeId parent, const std::string& name, InodeId new_parent,
                                const std::string& new_name, unsigned flags) {
  // A rename lands after the data of its file, which may still be open.
  if (parts_.lending.any() || parts_.drafts.AnyUnpublished()) {
    if (const Result<Entry> entry = Ask(kLookup, parent, name)) TRY(PublishFirst(entry->inode));
  }
  return Ask(kRename, parent, name, new_parent, new_name, flags);
}

Result<Entry> RemoteMetadata::GetAttr(InodeId inode) { return AskEntry(kGetAttr, inode); }

Result<Entry> RemoteMetadata::SetAttr(InodeId inode, const fs::AttrChange& change) {
  TRY(PublishFirst(inode));
  const Drafts::Stamp asked = parts_.drafts.Now();
  const auto ask = [&] { return Ask(kSetAttr, rpc_.rank(), inode, change); };
  const Entry entry = TRY(change.size ? parts_.pages.WhileCutting(inode, ask) : ask());
  if (const DraftPtr draft = change.size ? parts_.drafts.Find(inode) : nullptr)
    Drafts::NoteSize(*draft, *change.size);
  return Complete(asked, entry);
}

// The kernel asks this before every write of an ordinary user.
Result<bool> RemoteMetadata::ClearSetId(InodeId inode) {
  if (const DraftPtr draft = parts_.drafts.Find(inode); draft && !draft->has_set_id) {
    const std::lock_guard lock(draft->mutex);
    // Another node may have set the bits, so the next publication clears them.
    draft->clears_set_id = !draft->writers.empty();
    if (draft->clears_set_id) return false;
  }
  const bool cleared = TRY(Ask(kClearSetId, inode));
  if (const DraftPtr draft = parts_.drafts.Find(inode)) draft->has_set_id = false;
  return cleared;
}

Result<struct statvfs> RemoteMetadata::StatFs() { return Ask(kStatFs); }

Result<std::string> RemoteMetadata::GetXattr(InodeId inode, const std::string& name) {
  return Ask(kGetXattr, rpc_.rank(), inode, name);
}

Result<std::vector<std::string>> RemoteMetadata::ListXattrs(InodeId inode) { return Ask(kListXattrs, inode); }

Result<> RemoteMetadata::SetXattr(InodeId inode, const std::string& name, std::string_view value, int flags) {
  TRY(PublishFirst(inode));
  return Ask(kSetXattr, rpc_.rank(), inode, name, std::string(value), flags);
}

Result<> RemoteMetadata::RemoveXattr(InodeId inode, const std::string& name) {
  return Ask(kRemoveXattr, rpc_.rank(), inode, name);
}

Result<std::vector<fs::DirEntry>> RemoteMetadata::List(InodeId directory) {
  parts_.copies.NoteListing(directory);
  return Ask(kList, directory);
}

Result<> RemoteMetadata::SyncDir(InodeId directory) { return Ask(kSyncDir, directory); }

Result<fs::Opened> RemoteMetadata::Attach(const fs::Caller& caller, int flags, Drafts::Stamp asked,
                                          const Result<OpenedFile>& answer) {
  const OpenedFile opened = TRY(answer);
  // Process ids repeat from node to node, and the prefetcher tells readers apart by this.
  constexpr unsigned kPidBits = 22;
  const uint32_t reader = static_cast<uint32_t>(caller.pid) + (rpc_.rank() << kPidBits);
  const auto handle = std::make_shared<Handle>(reader, revalidate_after_);
  handle->subject.reader = static_cast<pid_t>(reader);
  handle->inode = opened.entry.inode;
  handle->writes = (flags & O_ACCMODE) != O_RDONLY;
  handle->file_policy = opened.file_policy;
  handle->number = opened.handle;
  handle->draft = parts_.drafts.Attach(opened, handle->writes, (flags & O_TRUNC) != 0, asked);
  handle->traced.thread = static_cast<uint32_t>(caller.pid);
  if (traced_) handle->traced.name = trace::Recorder::NameOf(opened.path);
  fs::Opened result{.entry = opened.entry, .file = handle.get(), .lendable = true};
  parts_.lending.Collect(handle->inode);
  parts_.drafts.Overlay(result.entry, asked);
  open_files.Add(handle);
  return result;
}

Result<fs::Opened> RemoteMetadata::Create(const fs::Caller& caller, InodeId parent, const std::string& name,
                                          mode_t mode, int flags) {
  const Drafts::Stamp asked = parts_.drafts.Now();
  return Attach(caller, flags, asked, Ask(kCreate, rpc_.rank(), caller, parent, name, mode, flags));
}

Result<fs::Opened> RemoteMetadata::Open(const fs::Caller& caller, InodeId inode, int flags) {
  const bool truncates = (flags & O_TRUNC) != 0;
  if (truncates) TRY(PublishFirst(inode));
  const Drafts::Stamp asked = parts_.drafts.Now();
  const auto ask = [&] { return Ask(kOpen, rpc_.rank(), inode, flags); };
  const fs::Opened opened =
      TRY(Attach(caller, flags, asked, truncates ? parts_.pages.WhileCutting(inode, ask) : ask()));
  if ((flags & O_ACCMODE) != O_WRONLY) parts_.pages.CatchUp(opened.entry);
  const auto make = [&] {
    return std::make_unique<FarContents>(rpc_, parts_.holder, parts_.maps, parts_.far_reader,
                                         HandleOf(*opened.file).draft, opened.entry.attr.st_size);
  };
  leases_.Protect(*this, caller, flags, opened, make,
                  [&] { return Ask(kLocateToGuard, opened.file->inode); });
  return opened;
}

Result<> RemoteMetadata::Flush(fs::OpenFile& file) {
  const Handle& handle = HandleOf(file);
  return parts_.draft_data.Show(*handle.draft, Occasion::kClose, handle.number);
}

void RemoteMetadata::Release(fs::OpenFile* file) {
  leases_.Unprotect(*file);
  const auto handle = std::static_pointer_cast<Handle>(open_files.Take(file));
  parts_.drafts.Detach(handle->draft, handle->number, handle->writes,
                       [&] { parts_.maps.Forget(handle->inode); });
  // The kernel has room for few releases at once, and its write-backs need the same.
  if (const uint64_t change = handle->draft->pages.unspread; change != 0)
    Tell(rpc_, kNamesRank, kSpread, handle->inode, rpc_.rank(), change);
  LogIfFailed(parts_.draft_data.EndLocks(*handle));
  LogIfFailed(Ask(kRelease, handle->number));
}

Result<> RemoteMetadata::Fsync(fs::OpenFile& file) {
  const Handle& handle = HandleOf(file);
  TRY(parts_.draft_data.Show(*handle.draft, Occasion::kSync));
  return Ask(kSync, handle.number, Syncing::kFsync);
}

Result<> RemoteMetadata::Allocate(fs::OpenFile& file, int mode, uint64_t offset, uint64_t size) {
  const Handle& handle = HandleOf(file);
  TRY(parts_.draft_data.Publish(*handle.draft));
  Drafts::NoteSize(*handle.draft, TRY(Ask(kAllocate, handle.number, mode, offset, size)));
  return {};
}

Result<uint64_t> RemoteMetadata::Seek(fs::OpenFile& file, uint64_t offset, int whence) {
  const Handle& handle = HandleOf(file);
  TRY(parts_.draft_data.Publish(*handle.draft));
  return Ask(kSeek, handle.number, offset, whence);
}

}  // namespace tierfs::cluster

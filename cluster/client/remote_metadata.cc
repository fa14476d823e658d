#include "cluster/client/remote_metadata.h"

#include <fcntl.h>

#include "base/env/mutex.h"
#include "base/log.h"
#include "cluster/client/far_contents.h"

namespace tierfs::cluster {

using fs::Entry;
using Occasion = Drafts::Occasion;

RemoteMetadata::RemoteMetadata(RpcEndpoint& rpc, Holder& holder, Copies& copies, Drafts& drafts, Maps& maps,
                               FarReader& reader, Pages& pages, DraftData& data, fs::Lending& lending,
                               const fs::VolumeOptions& options)
    : rpc_(rpc),
      holder_(holder),
      copies_(copies),
      drafts_(drafts),
      maps_(maps),
      reader_(reader),
      pages_(pages),
      data_(data),
      lending_(lending),
      copy_guard_(options),
      revalidate_after_(options.placement.revalidate_after),
      traced_(!options.trace.empty()),
      leases_({holder.engine().tree.root(),
               [this](const std::string& path, const std::string& message) {
                 LogIfFailed(Ask(kAddNotice, path, message));
               },
               [this](const std::string& /*backing_path*/) { return revalidate_after_; }}) {}

Result<Entry> RemoteMetadata::Complete(Drafts::Stamp asked, Result<Entry> entry) {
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

Result<> RemoteMetadata::PublishFirst(InodeId inode) {
  const DraftPtr draft = drafts_.Find(inode);
  return draft ? data_.Publish(*draft) : Result<>();
}

Result<Entry> RemoteMetadata::Lookup(InodeId parent, const std::string& name, pid_t pid) {
  const Drafts::Stamp asked = drafts_.Now();
  const Entry entry = TRY(Complete(asked, Ask(kLookup, parent, name)));
  TRY(copy_guard_.Check(*this, pid, entry.attr.st_mode, [&] { return Ask(kLocateToGuard, entry.inode); }));
  return entry;
}

// Rank 0 keeps a replaced file for a moment, whoever knows of it.
void RemoteMetadata::Forget(InodeId /*inode*/) {}

Result<Entry> RemoteMetadata::Make(const fs::Caller& caller, InodeId parent, const std::string& name,
                                   mode_t mode, dev_t device) {
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kMake, caller, parent, name, mode, device));
}

Result<Entry> RemoteMetadata::Symlink(const fs::Caller& caller, InodeId parent, const std::string& name,
                                      const std::string& target) {
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kSymlink, caller, parent, name, target));
}

Result<std::string> RemoteMetadata::ReadLink(InodeId inode) { return Ask(kReadLink, inode); }

Result<Entry> RemoteMetadata::Link(InodeId inode, InodeId parent, const std::string& name) {
  TRY(PublishFirst(inode));
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kLink, inode, parent, name));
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
  if (lending_.any() || drafts_.AnyUnpublished()) {
    if (const Result<Entry> entry = Ask(kLookup, parent, name)) TRY(PublishFirst(entry->inode));
  }
  return Ask(kRename, parent, name, new_parent, new_name, flags);
}

Result<Entry> RemoteMetadata::GetAttr(InodeId inode) {
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kGetAttr, inode));
}

Result<Entry> RemoteMetadata::SetAttr(InodeId inode, const fs::AttrChange& change) {
  TRY(PublishFirst(inode));
  const Drafts::Stamp asked = drafts_.Now();
  const auto ask = [&] { return Ask(kSetAttr, rpc_.rank(), inode, change); };
  const Entry entry = TRY(change.size ? pages_.WhileCutting(inode, ask) : ask());
  if (const DraftPtr draft = change.size ? drafts_.Find(inode) : nullptr)
    Drafts::NoteSize(*draft, *change.size);
  return Complete(asked, entry);
}

// The kernel asks this before every write of an ordinary user.
Result<bool> RemoteMetadata::ClearSetId(InodeId inode) {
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
  copies_.NoteListing(directory);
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
  handle->draft = drafts_.Attach(opened, handle->writes, (flags & O_TRUNC) != 0, asked);
  handle->traced.thread = static_cast<uint32_t>(caller.pid);
  if (traced_) handle->traced.name = trace::Recorder::NameOf(opened.path);
  fs::Opened result{.entry = opened.entry, .file = handle.get(), .lendable = true};
  lending_.Collect(handle->inode);
  drafts_.Overlay(result.entry, asked);
  open_files.Add(handle);
  return result;
}

Result<fs::Opened> RemoteMetadata::Create(const fs::Caller& caller, InodeId parent, const std::string& name,
                                          mode_t mode, int flags) {
  const Drafts::Stamp asked = drafts_.Now();
  return Attach(caller, flags, asked, Ask(kCreate, rpc_.rank(), caller, parent, name, mode, flags));
}

Result<fs::Opened> RemoteMetadata::Open(const fs::Caller& caller, InodeId inode, int flags) {
  const bool truncates = (flags & O_TRUNC) != 0;
  if (truncates) TRY(PublishFirst(inode));
  const Drafts::Stamp asked = drafts_.Now();
  const auto ask = [&] { return Ask(kOpen, rpc_.rank(), inode, flags); };
  const fs::Opened opened =
      TRY(Attach(caller, flags, asked, truncates ? pages_.WhileCutting(inode, ask) : ask()));
  if ((flags & O_ACCMODE) != O_WRONLY) pages_.CatchUp(opened.entry);
  Protect(caller, flags, opened);
  return opened;
}

void RemoteMetadata::Protect(const fs::Caller& caller, int flags, const fs::Opened& opened) {
  Handle& handle = HandleOf(*opened.file);
  handle.leased = copy_guard_.needed() && fs::Leases::Concern(caller, flags, opened.entry.attr);
  if (!handle.leased) return;
  const auto make = [&] {
    return std::make_unique<FarContents>(rpc_, holder_, maps_, reader_, handle.draft,
                                         opened.entry.attr.st_size);
  };
  leases_.Open(handle.inode, make, caller.pid, [&] {
    return copy_guard_.MayCopy(*this, caller.pid, [&] { return Ask(kLocateToGuard, handle.inode); });
  });
}

Result<> RemoteMetadata::Flush(fs::OpenFile& file) {
  const Handle& handle = HandleOf(file);
  return data_.Show(*handle.draft, Occasion::kClose, handle.number);
}

void RemoteMetadata::Release(fs::OpenFile* file) {
  if (file->leased) leases_.Close(file->inode);
  const auto handle = std::static_pointer_cast<Handle>(open_files.Take(file));
  drafts_.Detach(handle->draft, handle->number, handle->writes, [&] { maps_.Forget(handle->inode); });
  // The kernel has room for few releases at once, and its write-backs need the same.
  if (const uint64_t change = handle->draft->pages.unspread; change != 0)
    Tell(rpc_, kNamesRank, kSpread, handle->inode, rpc_.rank(), change);
  LogIfFailed(data_.EndLocks(*handle));
  LogIfFailed(Ask(kRelease, handle->number));
}

Result<> RemoteMetadata::Fsync(fs::OpenFile& file) {
  const Handle& handle = HandleOf(file);
  TRY(data_.Show(*handle.draft, Occasion::kSync));
  return Ask(kSync, handle.number, Syncing::kFsync);
}

Result<> RemoteMetadata::Allocate(fs::OpenFile& file, int mode, uint64_t offset, uint64_t size) {
  const Handle& handle = HandleOf(file);
  TRY(data_.Publish(*handle.draft));
  Drafts::NoteSize(*handle.draft, TRY(Ask(kAllocate, handle.number, mode, offset, size)));
  return {};
}

Result<uint64_t> RemoteMetadata::Seek(fs::OpenFile& file, uint64_t offset, int whence) {
  const Handle& handle = HandleOf(file);
  TRY(data_.Publish(*handle.draft));
  return Ask(kSeek, handle.number, offset, whence);
}

}  // namespace tierfs::cluster

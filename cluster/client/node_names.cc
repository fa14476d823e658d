#include "cluster/client/node_file_system.h"

namespace tierfs::cluster {

using fs::Entry;

Result<Entry> NodeFileSystem::Complete(Drafts::Stamp asked, Result<Entry> entry) {
  while (entry && !drafts_.Overlay(*entry, asked)) {
    // Holding the draft keeps a file that is published all the time from putting this off for ever.
    const DraftPtr draft = drafts_.Find(entry->node);
    std::unique_lock lock = draft ? std::unique_lock(draft->mutex) : std::unique_lock<IoMutex>();
    asked = drafts_.Now();
    entry = Ask(kGetAttr, entry->node);
    if (!entry || !draft) continue;
    Drafts::OverlayLocked(*draft, *entry);
    break;
  }
  if (entry) pages_.NoteShown(*entry);
  return entry;
}

Result<> NodeFileSystem::PublishFirst(NodeId node) {
  const DraftPtr draft = drafts_.Find(node);
  return draft ? drafts_.Publish(*draft) : Result<>();
}

Result<Entry> NodeFileSystem::Lookup(NodeId parent, const std::string& name, pid_t pid) {
  const Drafts::Stamp asked = drafts_.Now();
  const Entry entry = TRY(Complete(asked, Ask(kLookup, parent, name)));
  TRY(copy_guard_.Check(*this, pid, entry.attr.st_mode, [&] { return Ask(kLocateToGuard, entry.node); }));
  return entry;
}

// Rank 0 keeps a replaced file for a moment, whoever knows of it.
void NodeFileSystem::Forget(NodeId /*node*/) {}

Result<Entry> NodeFileSystem::Make(const fs::Caller& caller, NodeId parent, const std::string& name,
                                   mode_t mode, dev_t device) {
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kMake, caller, parent, name, mode, device));
}

Result<Entry> NodeFileSystem::Symlink(const fs::Caller& caller, NodeId parent, const std::string& name,
                                      const std::string& target) {
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kSymlink, caller, parent, name, target));
}

Result<std::string> NodeFileSystem::ReadLink(NodeId node) { return Ask(kReadLink, node); }

Result<Entry> NodeFileSystem::Link(NodeId node, NodeId parent, const std::string& name) {
  TRY(PublishFirst(node));
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kLink, node, parent, name));
}

Result<> NodeFileSystem::Unlink(NodeId parent, const std::string& name) {
  return Ask(kRemove, parent, name, false);
}

Result<> NodeFileSystem::RemoveDir(NodeId parent, const std::string& name) {
  return Ask(kRemove, parent, name, true);
}

Result<> NodeFileSystem::Rename(NodeId parent, const std::string& name, NodeId new_parent,
                                const std::string& new_name, unsigned flags) {
  // A rename lands after the data of its file, which may still be open.
  if (drafts_.AnyUnpublished()) {
    if (const Result<Entry> entry = Ask(kLookup, parent, name)) TRY(PublishFirst(entry->node));
  }
  return Ask(kRename, parent, name, new_parent, new_name, flags);
}

Result<Entry> NodeFileSystem::GetAttr(NodeId node) {
  const Drafts::Stamp asked = drafts_.Now();
  return Complete(asked, Ask(kGetAttr, node));
}

Result<Entry> NodeFileSystem::SetAttr(NodeId node, const fs::AttrChange& change) {
  TRY(PublishFirst(node));
  const Drafts::Stamp asked = drafts_.Now();
  const auto ask = [&] { return Ask(kSetAttr, courier_.rank(), node, change); };
  const Entry entry = TRY(change.size ? pages_.WhileCutting(node, ask) : ask());
  if (const DraftPtr draft = change.size ? drafts_.Find(node) : nullptr)
    Drafts::NoteSize(*draft, *change.size);
  return Complete(asked, entry);
}

// The kernel asks this before every write of an ordinary user.
Result<bool> NodeFileSystem::ClearSetId(NodeId node) {
  if (const DraftPtr draft = drafts_.Find(node); draft && !draft->has_set_id) {
    const std::lock_guard lock(draft->mutex);
    // Another node may have set the bits, so the next publication clears them.
    draft->clears_set_id = !draft->writers.empty();
    if (draft->clears_set_id) return false;
  }
  const bool cleared = TRY(Ask(kClearSetId, node));
  if (const DraftPtr draft = drafts_.Find(node)) draft->has_set_id = false;
  return cleared;
}

Result<struct statvfs> NodeFileSystem::StatFs() { return Ask(kStatFs); }

Result<std::string> NodeFileSystem::GetXattr(NodeId node, const std::string& name) {
  return Ask(kGetXattr, node, name);
}

Result<std::vector<std::string>> NodeFileSystem::ListXattrs(NodeId node) { return Ask(kListXattrs, node); }

Result<> NodeFileSystem::SetXattr(NodeId node, const std::string& name, std::string_view value, int flags) {
  TRY(PublishFirst(node));
  return Ask(kSetXattr, node, name, std::string(value), flags);
}

Result<> NodeFileSystem::RemoveXattr(NodeId node, const std::string& name) {
  return Ask(kRemoveXattr, node, name);
}

Result<std::vector<fs::DirEntry>> NodeFileSystem::List(NodeId directory) { return Ask(kList, directory); }

Result<> NodeFileSystem::SyncDir(NodeId directory) { return Ask(kSyncDir, directory); }

}  // namespace tierfs::cluster

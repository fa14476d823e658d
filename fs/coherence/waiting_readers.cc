#include "fs/coherence/waiting_readers.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <fstream>

namespace tierfs::fs {
namespace {

// `info` begins "pos: 12 flags: 0100000".
bool OnlyReadsFrom(const std::filesystem::path& info, uint64_t size) {
  std::string label;
  uint64_t position = 0;
  unsigned flags = 0;
  std::ifstream stream(info);
  return (stream >> label >> position >> label >> std::oct >> flags) && position >= size &&
         (flags & O_ACCMODE) == O_RDONLY;
}

// The inode that has taken this one's name and backing file, if this one is only being read.
const Inode* RewriteOf(Txn& txn, InodeId id) {
  const Inode* inode = txn.Find(id);
  if (inode == nullptr || !inode->is_file() || !inode->removed() || !inode->former || inode->in_backing() ||
      inode->opens == 0 || inode->writers > 0)
    return nullptr;
  const Inode* heir = txn.Find(txn.GetDentry(*inode->former).have);
  return heir != nullptr && heir->is_file() && heir->validator.ino == inode->validator.ino ? heir : nullptr;
}

bool AllWaitAtEnd(const WaitingReaders::Parts& parts, InodeId id, const std::string& path, uint64_t size) {
  return std::ranges::all_of(parts.open_files.All(), [&](const std::shared_ptr<OpenFile>& file) {
    return file->inode != id ||
           ReadingOf(static_cast<pid_t>(file->traced.thread), path, size) == Reading::kWaitsAtEnd;
  });
}

// The inode has no backing link, so it reads through a descriptor of its heir's.
Result<> TakeContents(const WaitingReaders::Parts& parts, InodeId id, InodeId heir) {
  std::shared_ptr<tiers::BackingFile> file;
  TRY(parts.tree.WithBackingLink(heir, [&](const auto& dir, const std::string& name) -> Result<> {
    file = std::make_shared<tiers::BackingFile>(TRY(parts.tree.OpenFile(dir, name, O_RDONLY)));
    return {};
  }));
  const struct stat attr = TRY(file->Stat());
  const metad::LayoutPtr layout = TRY(parts.lifecycle.LayoutOf(id));
  const LayoutLock lock(layout->mutex);
  {
    Txn txn(parts.names);
    if (RewriteOf(txn, id) == nullptr || layout->dirty() || layout->holds == 0) return {};
    // These may be the only bytes left of a copy onto itself, until they are saved.
    if (layout->sheltered) return {};
    Inode& inode = *txn.Find(id);
    if (attr.st_ino != inode.validator.ino) return {};
    txn.Edit(inode).validator = parts.tree.ValidatorOf(attr);
    inode.attrs = metad::Attributes::From(attr);
    inode.attrs.links = 0;
    layout->size = layout->base_size = inode.validator.size;
    layout->unsaved = true;
  }
  parts.buffer.DropClean(*layout);
  std::swap(layout->reader, file);
  parts.hierarchy.Save(*layout);
  return {};
}

}  // namespace

Reading ReadingOf(pid_t thread, const std::string& path, uint64_t size) {
  const std::filesystem::path process = fmt::format("/proc/{}", thread);
  Reading use = Reading::kNone;
  std::error_code error;
  for (std::filesystem::directory_iterator fd(process / "fd", error), end; !error && fd != end;
       fd.increment(error)) {
    std::error_code closed;
    const std::string target = std::filesystem::read_symlink(fd->path(), closed);
    if (closed && closed != std::errc::no_such_file_or_directory) return Reading::kOther;
    if (!target.ends_with("/" + path) && !target.ends_with("/" + path + " (deleted)")) continue;
    if (!OnlyReadsFrom(process / "fdinfo" / fd->path().filename(), size)) return Reading::kOther;
    use = Reading::kWaitsAtEnd;
  }
  return error ? Reading::kOther : use;
}

void WaitingReaders::FollowRewrite(InodeId id) {
  InodeId heir = metad::kNoFile;
  if (Txn txn(parts_.names); const Inode* found = RewriteOf(txn, id)) heir = found->id;
  if (heir == metad::kNoFile) return;
  parts_.explorer.Revalidate(heir);
  std::string path;
  uint64_t size = 0;
  {
    Txn txn(parts_.names);
    const Inode* found = RewriteOf(txn, id);
    const Inode* inode = txn.Find(id);
    if (found == nullptr || found->validator.SameContents(inode->validator)) return;
    heir = found->id;
    path = txn.PathOf(*inode->former);
    size = inode->attrs.size;
  }
  // If it fails, the readers keep what they have, and ask again.
  if (AllWaitAtEnd(parts_, id, path, size)) std::ignore = TakeContents(parts_, id, heir);
}

}  // namespace tierfs::fs

#include "fs/coherence/waiting_readers.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <fstream>

#include "fs/core.h"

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

// The node that has taken this one's name and backing file, if this one is only being read.
const Node* RewriteOf(Txn& txn, NodeId id) {
  const Node* node = txn.Find(id);
  if (node == nullptr || !node->is_file() || !node->removed() || !node->former || node->placed() ||
      node->opens == 0 || node->writers > 0)
    return nullptr;
  const Node* heir = txn.Find(txn.GetSlot(*node->former).have);
  return heir != nullptr && heir->is_file() && heir->stamp.inode == node->stamp.inode ? heir : nullptr;
}

bool AllWaitAtEnd(Core& core, NodeId id, const std::string& path, uint64_t size) {
  std::vector<pid_t> threads;
  {
    const std::lock_guard lock(core.mutex);
    for (const auto& [key, file] : core.open_files) {
      if (file->node == id) threads.push_back(static_cast<pid_t>(file->traced.thread));
    }
  }
  return std::ranges::all_of(
      threads, [&](pid_t thread) { return ReadingOf(thread, path, size) == Reading::kWaitsAtEnd; });
}

// The node has no place, so it reads through a descriptor of its heir's.
Result<> TakeContents(placement::Engine& engine, NodeId id, NodeId heir) {
  BackingFilePtr file;
  TRY(engine.tree.WithPlace(heir, [&](const auto& dir, const std::string& name) -> Result<> {
    file = std::make_shared<tiers::BackingFile>(TRY(engine.tree.OpenFile(dir, name, O_RDONLY)));
    return {};
  }));
  const struct stat attr = TRY(file->Stat());
  const metad::LayoutPtr layout = TRY(engine.lifecycle.LayoutOf(id));
  const LayoutLock lock(layout->mutex);
  {
    Txn txn(engine.names);
    if (RewriteOf(txn, id) == nullptr || layout->dirty() || layout->holds == 0) return {};
    // These may be the only bytes left of a copy onto itself, until they are saved.
    if (layout->sheltered) return {};
    Node& node = *txn.Find(id);
    if (attr.st_ino != node.stamp.inode) return {};
    txn.Edit(node).stamp = engine.tree.StampOf(attr);
    node.attrs = metad::Attributes::From(attr);
    node.attrs.links = 0;
    layout->size = layout->base_size = node.stamp.size;
    layout->unsaved = true;
  }
  engine.buffer.DropClean(*layout);
  std::swap(layout->reader, file);
  engine.hierarchy.Save(*layout);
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

void FollowRewrite(Core& core, NodeId id) {
  NodeId heir = metad::kNoFile;
  if (Txn txn(core.engine.names); const Node* found = RewriteOf(txn, id)) heir = found->id;
  if (heir == metad::kNoFile) return;
  core.explorer.Revalidate(heir);
  std::string path;
  uint64_t size = 0;
  {
    Txn txn(core.engine.names);
    const Node* found = RewriteOf(txn, id);
    const Node* node = txn.Find(id);
    if (found == nullptr || found->stamp.SameContents(node->stamp)) return;
    heir = found->id;
    path = txn.PathOf(*node->former);
    size = node->attrs.size;
  }
  // If it fails, the readers keep what they have, and ask again.
  if (AllWaitAtEnd(core, id, path, size)) std::ignore = TakeContents(core.engine, id, heir);
}

}  // namespace tierfs::fs

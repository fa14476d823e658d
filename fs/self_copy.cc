#include "fs/self_copy.h"

namespace tierfs::fs {
namespace {

using metad::Link;
using metad::Node;

// A mover removes its source once it has closed it and given the copy its attributes.
constexpr Duration kRemovalWithin = std::chrono::seconds(2);

}  // namespace

Result<> SelfCopies::RefuseIfDoomed(FileSystem& file_system, pid_t pid, metad::FileId id) {
  return guard_.Check(file_system, pid, [&] { return Locate(id); });
}

GuardedFile SelfCopies::Locate(metad::FileId id) {
  metad::Txn txn(engine_.names);
  const Node* node = txn.Find(id);
  if (node == nullptr || node->names.empty() || node->scratch) return {};
  return {.path = txn.PathOf(*node), .place = txn.PlaceOf(*node)};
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

#include "fs/fuse/open_modes.h"

#include "base/blocking.h"

namespace tierfs::fs::fuse {

IoMode OpenModes::Join(NodeId node, IoMode wanted, bool writable, Duration patience) {
  std::unique_lock lock(mutex_);
  const auto can_choose = [&] {
    const auto found = nodes_.find(node);
    return found == nodes_.end() || found->second.mode == wanted;
  };
  if (patience > Duration() && !can_choose()) {
    AboutToBlock();
    left_.wait_for(lock, patience, can_choose);
  }
  Opens& opens = nodes_[node];
  if (opens.count++ == 0) opens.mode = wanted;
  if (writable) ++opens.writers;
  return opens.mode;
}

bool OpenModes::Leave(NodeId node, bool writable) {
  const std::lock_guard lock(mutex_);
  Opens& opens = nodes_[node];
  if (writable) --opens.writers;
  if (--opens.count > 0) return false;
  nodes_.erase(node);
  left_.notify_all();
  return true;
}

bool OpenModes::HasWriters(NodeId node) {
  const std::lock_guard lock(mutex_);
  const auto found = nodes_.find(node);
  return found != nodes_.end() && found->second.writers > 0;
}

bool OpenModes::IsOpenOnce(NodeId node) {
  const std::lock_guard lock(mutex_);
  const auto found = nodes_.find(node);
  return found != nodes_.end() && found->second.count == 1;
}

}  // namespace tierfs::fs::fuse

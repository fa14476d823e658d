#include "placement/writeback/schedule/wait_graph.h"

namespace tierfs::placement {

void WaitGraph::Begin(FileId file, FileId other, Escape escape) {
  End(file);
  waits_[file] = {other, escape};
  waiters_.emplace(other, file);
}

void WaitGraph::End(FileId file) {
  if (const auto wait = waits_.extract(file)) waiters_.erase({wait.mapped().other, file});
}

FileId WaitGraph::AwaitedBy(FileId file) const {
  const auto wait = waits_.find(file);
  return wait == waits_.end() ? kNoFile : wait->second.other;
}

FileId WaitGraph::FirstWaiterFor(FileId file) const {
  const auto first = waiters_.lower_bound({file, kNoFile});
  return first != waiters_.end() && first->first == file ? first->second : kNoFile;
}

FileId WaitGraph::Follow(FileId file, const std::function<bool(FileId)>& active) const {
  for (size_t steps = 0; steps <= waits_.size() && Waits(file) && !active(file); ++steps)
    file = AwaitedBy(file);
  return file;
}

// Renames that swap names wait for each other. One of the files then moves to a hidden name. Where both are
// rewrites, which are whole under hidden names, one takes its name first.
WaitGraph::WayOut WaitGraph::FindWayOut(FileId file, const std::function<bool(FileId)>& ready) const {
  FileId in_the_way = kNoFile;
  FileId overtaker = kNoFile;
  FileId at = file;
  size_t steps = 0;
  do {
    const auto wait = waits_.find(at);
    if (wait == waits_.end() || steps++ == waits_.size() || ready(at)) return {};
    if (overtaker == kNoFile && wait->second.escape == Escape::kFileOvertakes) overtaker = at;
    at = wait->second.other;
    if (in_the_way == kNoFile && wait->second.escape == Escape::kOtherStepsAside) in_the_way = at;
  } while (at != file);
  return in_the_way != kNoFile ? WayOut{.file = in_the_way, .steps_aside = true} : WayOut{.file = overtaker};
}

}  // namespace tierfs::placement

#include "test/crash/recorder.h"

#include <unistd.h>

#include <algorithm>
#include <mutex>
#include <set>
#include <utility>

namespace tierfs::test {
namespace {

// Guards the current recorder and all its members.
std::mutex recorder_mutex;             // NOLINT(*-non-const-global-variables)
Recorder* current_recorder = nullptr;  // NOLINT(*-non-const-global-variables)

bool Holds(const Image& image, ino_t dir, ino_t child) {
  const auto found = image.inodes.find(dir);
  return found != image.inodes.end() &&
         std::ranges::any_of(found->second.entries, [&](const auto& entry) { return entry.second == child; });
}

// Whether a file has gone from one directory to the other since they were synced.
bool MovedBetween(const Image& live, const Image& durable, ino_t from, ino_t to) {
  const auto source = durable.inodes.find(from);
  return source != durable.inodes.end() &&
         std::ranges::any_of(source->second.entries, [&](const auto& entry) {
           return !Holds(live, from, entry.second) && Holds(live, to, entry.second) &&
                  !Holds(durable, to, entry.second);
         });
}

// `dir` and the directories that renames tie it to.
std::set<ino_t> TiedTo(ino_t dir, const Image& live, const Image& durable) {
  std::set<ino_t> tied{dir};
  for (std::vector<ino_t> left{dir}; !left.empty();) {
    const ino_t one = left.back();
    left.pop_back();
    for (const Image* image : {&live, &durable}) {
      for (const auto& [other, inode] : image->inodes) {
        const bool moved = MovedBetween(live, durable, one, other) || MovedBetween(live, durable, other, one);
        if (moved && tied.insert(other).second) left.push_back(other);
      }
    }
  }
  return tied;
}

void SyncEntries(ino_t dir, const Image& live, Image& durable) {
  if (!live.inodes.contains(dir)) {
    durable.inodes.at(dir).entries.clear();
    return;
  }
  durable.inodes[dir] = live.inodes.at(dir);
  for (const auto& [name, child] : live.inodes.at(dir).entries) {
    const Image::Inode& now = live.inodes.at(child);
    // What cannot be synced itself, such as a symbolic link, goes with its directory.
    if (!S_ISREG(now.attr.st_mode) && !S_ISDIR(now.attr.st_mode)) durable.inodes[child] = now;
    durable.inodes.try_emplace(child, Image::Inode{.attr = now.attr});
  }
}

}  // namespace

std::vector<std::filesystem::path> AreaDirs(Rig& rig) {
  return {rig.options().state, rig.disk_dir(), rig.options().backing, rig.ram_dir()};
}

Recorder::Recorder(Rig& rig, std::optional<SyncKind> ignored) : dirs_(AreaDirs(rig)), ignored_(ignored) {
  const std::lock_guard lock(recorder_mutex);
  durable_ = camera_.Capture(dirs_);
  durable_.resize(kDurableAreas);
  current_recorder = this;
}

Recorder::~Recorder() {
  const std::lock_guard lock(recorder_mutex);
  current_recorder = nullptr;
}

void Recorder::SetStage(Stage stage) {
  const std::lock_guard lock(recorder_mutex);
  stage_ = stage;
}

void Recorder::Mark() {
  const std::lock_guard lock(recorder_mutex);
  AddMoment();
}

std::vector<Moment> Recorder::TakeMoments() {
  const std::lock_guard lock(recorder_mutex);
  return std::exchange(moments_, {});
}

void Recorder::OnSync(int fd) {
  const std::lock_guard lock(recorder_mutex);
  struct stat synced{};
  if (current_recorder != nullptr && fstat(fd, &synced) == 0) current_recorder->Sync(synced);
}

const Moment& Recorder::AddMoment() {
  return moments_.emplace_back(Moment{stage_, camera_.Capture(dirs_), durable_});
}

void Recorder::Sync(const struct stat& synced) {
  const Moment& moment = AddMoment();
  for (const Area area : {kRecords, kDiskPool, kBacking}) {
    const Image& live = moment.live[area];
    const auto inode = live.inodes.find(synced.st_ino);
    if (inode == live.inodes.end() || inode->second.attr.st_dev != synced.st_dev) continue;
    if (ignored_ == SyncKind{area, S_ISDIR(synced.st_mode)}) return;
    if (S_ISDIR(synced.st_mode)) {
      for (const ino_t dir : TiedTo(synced.st_ino, live, durable_[area]))
        SyncEntries(dir, live, durable_[area]);
    } else {
      durable_[area].inodes[synced.st_ino] = inode->second;
    }
  }
}

}  // namespace tierfs::test

// NOLINTBEGIN(readability-identifier-naming, readability-inconsistent-declaration-parameter-name)
int fsync(int fd) {
  tierfs::test::Recorder::OnSync(fd);
  return 0;
}

int fdatasync(int fd) { return fsync(fd); }
// NOLINTEND(readability-identifier-naming, readability-inconsistent-declaration-parameter-name)

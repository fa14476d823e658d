#include "test/crash/recorder.h"

#include <unistd.h>

#include <mutex>
#include <utility>

namespace tierfs::test {
namespace {

// Guards the current recorder and all its members.
std::mutex recorder_mutex;             // NOLINT(*-non-const-global-variables)
Recorder* current_recorder = nullptr;  // NOLINT(*-non-const-global-variables)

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
    MakeDurable(synced.st_ino, live, durable_[area]);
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

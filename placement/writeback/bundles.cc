#include "placement/writeback/bundles.h"

namespace tierfs::placement {
namespace {

// Its entries are read within a Txn.
constexpr uint64_t kMostEntries = 4096;
// The files that have landed in it are not to be seen meanwhile.
constexpr Duration kLongestOpen = std::chrono::seconds(3);

bool IsMadeUnderItsName(const Inode& file) {
  return file.is_file() && file.intent.kind == Intent::Kind::kCreate && !file.intent.to.hidden();
}

}  // namespace

bool Bundles::Fits(Txn& txn, const Inode& file, FileId directory) const {
  if (!file.is_file() || file.names.size() != 1 || file.names.front().parent != directory) return false;
  const bool is_new = !file.in_backing() && !file.intent && !file.replacing() && !file.rewritten() &&
                      !file.former && file.predecessor == kNoFile;
  return is_new && !file.scratch && file.writers == 0 && file.attrs.size <= hierarchy_.segment_bytes() &&
         !txn.GetDentry(file.names.front()).occupied();
}

Bundles::Bundle* Bundles::Made(Txn& txn, FileId directory) {
  const auto found = open_.find(directory);
  const Inode* inode = found != open_.end() ? txn.Find(directory) : nullptr;
  return inode != nullptr && inode->in_backing() ? &found->second : nullptr;
}

bool Bundles::IsLate(const Bundle& bundle, FileId directory) {
  return Clock::Now() >= bundle.deadline.value_or(Instant::max()) || backlog_.IsUrgent(directory);
}

bool Bundles::Open(Txn& txn, const Inode& directory) {
  Close(txn, directory.id);
  // Other nodes write their parts of a file by its backing link.
  if (hierarchy_.far != nullptr || directory.unsettled < settings_.fewest_bundled ||
      directory.entries > kMostEntries || directory.retained() || backlog_.IsUrgent(directory.id))
    return false;
  std::vector<FileId> entries;
  if (!names_.ForEachDentry(directory.id,
                            [&](std::string_view, const Dentry& dentry) { entries.push_back(dentry.want); }))
    return false;
  Bundle bundle;
  for (const FileId id : entries) {
    const Inode* file = txn.Find(id);
    if (file != nullptr && Fits(txn, *file, directory.id) && backlog_.IsNearlyDue(id))
      bundle.members.insert(id);
  }
  if (bundle.members.size() < settings_.fewest_bundled) return false;
  open_[directory.id] = std::move(bundle);
  return true;
}

Result<const Inode*> Bundles::Straggler(Txn& txn, const Inode& directory) {
  const auto found = open_.find(directory.id);
  if (found == open_.end()) return nullptr;
  Bundle& bundle = found->second;
  if (!bundle.deadline) {
    bundle.deadline = Clock::Now() + kLongestOpen;
    for (const FileId id : bundle.members) backlog_.CutPeriodShort(id);
  }
  if (IsLate(bundle, directory.id)) bundle.members.clear();
  for (auto member = bundle.members.begin(); member != bundle.members.end(); bundle.members.erase(member++)) {
    const Inode* file = txn.Find(*member);
    if (file != nullptr && Fits(txn, *file, directory.id)) return file;
  }
  for (auto member = bundle.begun.begin(); member != bundle.begun.end(); bundle.begun.erase(member++)) {
    const Inode* file = txn.Find(*member);
    if (file == nullptr || !IsMadeUnderItsName(*file)) continue;
    // Whoever waits for the directory looks for trouble there.
    if (bundle.failure) return *bundle.failure;
    return file;
  }
  return nullptr;
}

void Bundles::Resume(Txn& /*guards_us*/, const Inode& file) {
  if (IsMadeUnderItsName(file)) open_[file.intent.to.parent].begun.insert(file.id);
}

void Bundles::Close(Txn& /*guards_us*/, FileId directory) {
  if (open_.erase(directory) != 0) backlog_.Heartbeat(directory, true);
}

bool Bundles::Admit(Txn& txn, const Inode& file) {
  const FileId directory = file.lane();
  Bundle* bundle = Made(txn, directory);
  if (bundle == nullptr || bundle->members.erase(file.id) == 0) return false;
  if (IsLate(*bundle, directory) || !Fits(txn, file, directory)) return false;
  bundle->begun.insert(file.id);
  return true;
}

void Bundles::NoteEnd(Txn& txn, const Inode& file, const Outcome& outcome) {
  const bool creating = IsMadeUnderItsName(file);
  Bundle* bundle = Made(txn, creating ? file.intent.to.parent : file.lane());
  if (bundle == nullptr) return;
  if (creating && outcome.kind == Outcome::Kind::kRefused) bundle->failure = outcome.error;
  // One that found the directory not yet made has not had its try.
  if (outcome.kind != Outcome::Kind::kBlocked) bundle->members.erase(file.id);
  backlog_.Heartbeat(file.id, true);
}

}  // namespace tierfs::placement

#include "fs/posix/write_access.h"

namespace tierfs::fs {
namespace {

using metad::FileId;
using metad::Inode;
using metad::Txn;

Result<> AsResult(int refusal) { return refusal == 0 ? Result<>() : Error{refusal}; }

// The inode whose backing file decides, or null if none does. What lands in a scratch directory takes that
// along.
const Inode* Decider(Txn& txn, FileId id) {
  const Inode* inode = txn.Find(id);
  while (inode != nullptr && inode->is_dir() && inode->stays()) inode = txn.Find(inode->lane());
  const bool made_here =
      inode != nullptr && inode->id != metad::kRootId && inode->number == Txn::OwnNumber(inode->id);
  return inode == nullptr || made_here || inode->removed() || !inode->published() ? nullptr : inode;
}

}  // namespace

Result<> WriteAccess::CheckContents(FileId id) {
  Answer answer;
  bool opened_by_landing = false;
  {
    Txn txn(names_);
    const Inode* inode = Decider(txn, id);
    if (inode == nullptr) return {};
    id = inode->id;
    const metad::Attributes& attrs = inode->attrs;
    answer.permissions = {attrs.mode, attrs.uid, attrs.gid};
    const MutexLock lock(mutex_);
    const Answer* known = answers_.Find(id);
    if (known != nullptr && known->permissions == answer.permissions &&
        (known->refusal == 0 || known->until > Clock::Now()))
      return AsResult(known->refusal);
    answer.until = Clock::Now() + beliefs_.Lifetime(txn, *inode);
    // The job's own chmod may be on its way.
    opened_by_landing =
        attrs.uid == tree_.uid() && ((attrs.mode & S_IWUSR) == 0 ||
                                     (inode->changes & (metad::kMode | metad::kOwner | metad::kXattrs)) != 0);
  }
  // Any other trouble may pass, and is the landing's to report.
  std::ignore =
      tree_.WithBackingLink(id, [&](const tiers::BackingDir& dir, const std::string& name) -> Result<> {
        const int code = TRY(dir.WriteRefusal(name));
        if (code == EROFS || code == EPERM || (code == EACCES && !opened_by_landing)) answer.refusal = code;
        return {};
      });
  const MutexLock lock(mutex_);
  answers_.Trim([](const Answer&) { return false; });
  return AsResult(answers_.Insert(id, answer).refusal);
}

// Whose file it is, the kernel has checked. So a file need not be asked about, but for its file system.
Result<> WriteAccess::CheckAttributes(FileId id) {
  FileId directory = metad::kNoFile;
  bool shown_as_ours = false;
  {
    Txn txn(names_);
    const Inode* inode = txn.Find(id);
    if (inode == nullptr || !inode->published() || inode->removed()) return {};
    directory = inode->is_dir() ? id : inode->lane();
    shown_as_ours = inode->is_dir() && !tree_.Owns(*inode);
  }
  const int refusal = CheckContents(directory).code();
  if (refusal == EACCES && shown_as_ours) return Error{EPERM};
  return AsResult(refusal == EROFS ? EROFS : 0);
}

Result<> WriteAccess::CheckNames(FileId id) {
  std::vector<metad::Link> names;
  if (Txn txn(names_); const Inode* inode = txn.Find(id)) {
    if (inode->stays()) names = inode->names;
  }
  for (const metad::Link& name : names) TRY(CheckContents(name.parent));
  return {};
}

void WriteAccess::NoteNewTimes(Txn& txn, Inode& directory) {
  txn.Edit(directory);
  {
    const MutexLock lock(mutex_);
    const Answer* known = answers_.Find(directory.id);
    if (known != nullptr && known->refusal != 0) return;
  }
  lifecycle_.Change(txn, directory, metad::kTimes);
}

}  // namespace tierfs::fs

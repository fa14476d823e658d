#include "fs/posix/write_access.h"

namespace tierfs::fs {
namespace {

using metad::FileId;
using metad::Node;
using metad::Txn;

Result<> AsResult(int refusal) { return refusal == 0 ? Result<>() : Error{refusal}; }

// The node whose backing file decides, or null if none does. What lands in a scratch directory takes that
// along.
const Node* Decider(Txn& txn, FileId id) {
  const Node* node = txn.Find(id);
  while (node != nullptr && node->is_dir() && node->stays()) node = txn.Find(node->lane());
  const bool made_here =
      node != nullptr && node->id != metad::kRootId && node->number == Txn::OwnNumber(node->id);
  return node == nullptr || made_here || node->removed() || !node->published() ? nullptr : node;
}

}  // namespace

Result<> WriteAccess::CheckContents(FileId id) {
  Answer answer;
  bool opened_by_landing = false;
  {
    Txn txn(engine_.names);
    const Node* node = Decider(txn, id);
    if (node == nullptr) return {};
    id = node->id;
    const metad::Attributes& attrs = node->attrs;
    answer.permissions = {attrs.mode, attrs.uid, attrs.gid};
    const std::lock_guard lock(mutex_);
    const Answer* known = answers_.Find(id);
    if (known != nullptr && known->permissions == answer.permissions &&
        (known->refusal == 0 || known->until > Clock::now()))
      return AsResult(known->refusal);
    answer.until = Clock::now() + beliefs_.Lifetime(txn, *node);
    // The job's own chmod may be on its way.
    opened_by_landing = attrs.uid == engine_.tree.uid() &&
                        ((attrs.mode & S_IWUSR) == 0 ||
                         (node->changes & (metad::kMode | metad::kOwner | metad::kXattrs)) != 0);
  }
  // Any other trouble may pass, and is the landing's to report.
  std::ignore =
      engine_.tree.WithPlace(id, [&](const tiers::BackingDir& dir, const std::string& name) -> Result<> {
        const int code = TRY(dir.WriteRefusal(name));
        if (code == EROFS || code == EPERM || (code == EACCES && !opened_by_landing)) answer.refusal = code;
        return {};
      });
  const std::lock_guard lock(mutex_);
  answers_.Trim([](const Answer&) { return false; });
  return AsResult(answers_.Insert(id, answer).refusal);
}

// Whose file it is, the kernel has checked. So a file need not be asked about, but for its file system.
Result<> WriteAccess::CheckAttributes(FileId id) {
  FileId directory = metad::kNoFile;
  bool shown_as_ours = false;
  {
    Txn txn(engine_.names);
    const Node* node = txn.Find(id);
    if (node == nullptr || !node->published() || node->removed()) return {};
    directory = node->is_dir() ? id : node->lane();
    shown_as_ours = node->is_dir() && !engine_.tree.Owns(*node);
  }
  const int refusal = CheckContents(directory).code();
  if (refusal == EACCES && shown_as_ours) return Error{EPERM};
  return AsResult(refusal == EROFS ? EROFS : 0);
}

Result<> WriteAccess::CheckNames(FileId id) {
  std::vector<metad::Link> names;
  if (Txn txn(engine_.names); const Node* node = txn.Find(id)) {
    if (node->stays()) names = node->names;
  }
  for (const metad::Link& name : names) TRY(CheckContents(name.parent));
  return {};
}

void WriteAccess::NoteNewTimes(Txn& txn, Node& directory) {
  txn.Edit(directory);
  {
    const std::lock_guard lock(mutex_);
    const Answer* known = answers_.Find(directory.id);
    if (known != nullptr && known->refusal != 0) return;
  }
  engine_.lifecycle.Change(txn, directory, metad::kTimes);
}

}  // namespace tierfs::fs

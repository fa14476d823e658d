#include "cluster/admin/admin_service.h"

#include <unistd.h>

namespace tierfs::cluster {

AdminService::AdminService(RpcEndpoint& rpc, const Parts& parts, std::string host)
    : rpc_(rpc), parts_(parts), host_(std::move(host)), service_(rpc) {
  service_.On(kNodeStatus, this, &AdminService::Status);
  service_.On(kFlow, [this] { return parts_.errands.flow(); });
  service_.On(kVisit, this, &AdminService::Visit);
  service_.On(kLoad, this, &AdminService::Load);
  service_.On(kFollowPolicies, this, &AdminService::FollowPolicies);
  service_.On(kAnnounce, &parts.announcer, &prefetch::Announcer::Add);
  service_.On(kWithdraw, [this](uint64_t plan) {
    parts_.announcer.Withdraw(plan);
    return Nothing();
  });
}

fs::VolumeStatus AdminService::Status() {
  parts_.errands.CatchUp();
  fs::VolumeStatus status;
  fs::ProblemList problems(status);
  parts_.errands.AddTo(status, problems);
  status.nodes = {{.host = host_,
                   .pid = getpid(),
                   .tiers = std::exchange(status.tiers, {}),
                   .dirty_bytes = status.dirty_bytes,
                   .borrowed_bytes = parts_.drafts.borrowed_bytes(),
                   .sent_messages = rpc_.queue().sent_messages(),
                   .sent_bytes = rpc_.queue().sent_bytes()}};
  return status;
}

std::vector<FileId> AdminService::LayoutsOf(const Subject& subject) {
  std::vector<FileId> ids = parts_.held_parts.Unsealed(subject.file.inode);
  ids.insert(ids.end(), subject.parts.begin(), subject.parts.end());
  ids.push_back(subject.file.inode);
  return ids;
}

Result<fs::Holdings> AdminService::Visit(const fs::Errand& errand, const std::vector<Subject>& subjects) {
  AboutToBlock();
  std::vector<fs::FoundFile> files(subjects.size());
  std::ranges::transform(subjects, files.begin(), &Subject::file);
  fs::Holdings holdings =
      TRY(parts_.errands.Run(errand, files, [&](size_t at) { return LayoutsOf(subjects[at]); }));
  holdings.host = host_;
  return holdings;
}

Result<placement::Loader::Loaded> AdminService::Load(uint64_t part, const Base& base,
                                                     const fs::LoadOrder& order) {
  AboutToBlock();
  const LayoutPtr layout = TRY(part != 0 ? parts_.holder.Find(part) : parts_.copies.Open(base));
  if (part != 0 && !(LayoutLock(layout->mutex), parts_.holder.Holds(*layout, order.range)))
    return Error{ENODATA};
  return parts_.errands.Load(layout, order);
}

Result<> AdminService::FollowPolicies(std::optional<Range> unpinned, const std::vector<Subject>& subjects) {
  AboutToBlock();
  for (const Subject& subject : subjects) {
    if (const DraftPtr draft = parts_.drafts.Find(subject.file.inode))
      (MutexLock(draft->mutex), draft->file_policy = subject.file_policy);
    for (const FileId id : LayoutsOf(subject)) {
      if (const Result<LayoutPtr> layout = parts_.holder.Find(id))
        parts_.pins.FollowPolicy(**layout, parts_.holder.Adapt(subject.file_policy, id), unpinned);
    }
  }
  return parts_.holder.store().Commit();
}

}  // namespace tierfs::cluster

#include "cluster/admin/admin_service.h"

#include <unistd.h>

#include "base/log.h"
#include "fs/admin/errands.h"
#include "fs/admin/tier_status.h"
#include "fs/steering/pins.h"
#include "prefetch/prefetcher.h"

namespace tierfs::cluster {

AdminService::AdminService(RpcEndpoint& rpc, std::string host, Holder& holder, Parts& parts, Copies& copies,
                           Drafts& drafts, fs::Lending& lending, const trace::Recorder* recorder)
    : rpc_(rpc),
      host_(std::move(host)),
      holder_(holder),
      engine_(holder.engine()),
      parts_(parts),
      copies_(copies),
      drafts_(drafts),
      lending_(lending),
      recorder_(recorder),
      service_(rpc) {
  service_.On(kNodeStatus, this, &AdminService::Status);
  service_.On(kFlow, [this] {
    return fs::DataService::Flow{engine_.hierarchy.dirty_bytes(), engine_.tree.written_bytes};
  });
  service_.On(kVisit, this, &AdminService::Visit);
  service_.On(kLoad, this, &AdminService::Load);
  service_.On(kFollowPolicies, this, &AdminService::FollowPolicies);
}

fs::VolumeStatus AdminService::Status() {
  lending_.CollectAll();
  LogIfFailed(engine_.store.Commit());
  engine_.hierarchy.Collect();
  fs::VolumeStatus status;
  fs::ProblemList problems(status);
  fs::AddTiers(engine_, status, problems);
  if (const auto failure = recorder_ != nullptr ? recorder_->failure() : std::nullopt)
    problems.Add(fs::Problem::Kind::kNotice, [&] { return metad::Notice{recorder_->path(), *failure}; });
  status.prefetch.dropped_events = copies_.prefetcher().dropped_events();
  status.preload = {.read_bytes = lending_.read_bytes, .written_bytes = lending_.written_bytes};
  status.nodes = {{.host = host_,
                   .pid = getpid(),
                   .tiers = std::exchange(status.tiers, {}),
                   .dirty_bytes = status.dirty_bytes,
                   .borrowed_bytes = drafts_.borrowed_bytes(),
                   .sent_messages = rpc_.queue().sent_messages(),
                   .sent_bytes = rpc_.queue().sent_bytes()}};
  return status;
}

std::vector<FileId> AdminService::LayoutsOf(const Subject& subject) {
  std::vector<FileId> ids = parts_.Unsealed(subject.file.inode);
  ids.insert(ids.end(), subject.parts.begin(), subject.parts.end());
  ids.push_back(subject.file.inode);
  return ids;
}

Result<fs::Holdings> AdminService::Visit(const fs::Errand& errand, const std::vector<Subject>& subjects) {
  AboutToBlock();
  std::vector<fs::FoundFile> files(subjects.size());
  std::ranges::transform(subjects, files.begin(), &Subject::file);
  fs::Holdings holdings = TRY(fs::RunErrand(engine_, copies_.prefetcher(), errand, files,
                                            [&](size_t at) { return LayoutsOf(subjects[at]); }));
  holdings.host = host_;
  return holdings;
}

Result<placement::Loader::Loaded> AdminService::Load(uint64_t part, const Base& base,
                                                     const fs::LoadOrder& order) {
  AboutToBlock();
  const LayoutPtr layout = TRY(part != 0 ? holder_.Find(part) : copies_.Open(base));
  if (part != 0 && !(LayoutLock(layout->mutex), holder_.Holds(*layout, order.range))) return Error{ENODATA};
  return fs::LoadLayout(engine_, layout, order);
}

Result<> AdminService::FollowPolicies(std::optional<Range> unpinned, const std::vector<Subject>& subjects) {
  AboutToBlock();
  for (const Subject& subject : subjects) {
    if (const DraftPtr draft = drafts_.Find(subject.file.inode))
      (MutexLock(draft->mutex), draft->file_policy = subject.file_policy);
    for (const FileId id : LayoutsOf(subject)) {
      if (const Result<LayoutPtr> layout = holder_.Find(id))
        fs::FollowPolicy(engine_, **layout, holder_.Adapt(subject.file_policy, id), unpinned);
    }
  }
  return engine_.store.Commit();
}

}  // namespace tierfs::cluster

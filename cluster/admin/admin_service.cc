#include "cluster/admin/admin_service.h"

#include <unistd.h>

#include "base/log.h"
#include "fs/admin/file_heat.h"
#include "fs/admin/tier_status.h"
#include "placement/reading/loader.h"
#include "prefetch/prefetcher.h"

namespace tierfs::cluster {
namespace {

// So that the last files of a request do not push its first ones out.
constexpr Duration kShieldFor = std::chrono::seconds(30);

}  // namespace

AdminService::AdminService(RpcEndpoint& rpc, std::string host, Holder& holder, Parts& parts, Copies& copies,
                           Drafts& drafts, const trace::Recorder* recorder)
    : rpc_(rpc),
      host_(std::move(host)),
      holder_(holder),
      engine_(holder.engine()),
      parts_(parts),
      copies_(copies),
      drafts_(drafts),
      recorder_(recorder),
      service_(rpc) {
  service_.On(kNodeStatus, this, &AdminService::Status);
  service_.On(kDirtyBytes, [this] { return engine_.hierarchy.dirty_bytes(); });
  service_.On(kVisit, [this](Errand errand, const std::vector<Subject>& subjects) {
    return Visit(errand, subjects);
  });
  service_.On(kLoad, this, &AdminService::Load);
  service_.On(kPublishEagerly, [this] {
    drafts_.Hurry();
    return drafts_.PublishAll();
  });
}

fs::VolumeStatus AdminService::Status() {
  LogIfFailed(engine_.store.Commit());
  engine_.hierarchy.Collect();
  fs::VolumeStatus status;
  fs::ProblemList problems(status);
  fs::AddTiers(engine_, status, problems);
  if (const auto failure = recorder_ != nullptr ? recorder_->failure() : std::nullopt)
    problems.Add(fs::Problem::Kind::kNotice, [&] { return metad::Notice{recorder_->path(), *failure}; });
  status.prefetch.dropped_events = copies_.prefetcher().dropped_events();
  status.nodes = {{.host = host_,
                   .pid = getpid(),
                   .tiers = std::exchange(status.tiers, {}),
                   .dirty_bytes = status.dirty_bytes,
                   .borrowed_bytes = drafts_.borrowed_bytes(),
                   .sent_messages = rpc_.queue().sent_messages(),
                   .sent_bytes = rpc_.queue().sent_bytes()}};
  return status;
}

Result<Holdings> AdminService::Visit(Errand errand, const std::vector<Subject>& subjects) {
  AboutToBlock();
  Holdings holdings{.host = host_};
  for (size_t tier = 0; tier < engine_.hierarchy.size(); ++tier)
    holdings.tier_names.push_back(engine_.hierarchy[tier].name);
  for (const Subject& subject : subjects) {
    Holding& holding =
        holdings.files.emplace_back(Holding{.tier_bytes = std::vector<uint64_t>(engine_.hierarchy.size())});
    std::vector<uint64_t> ids = parts_.Unsealed(subject.file);
    const uint64_t size = ids.empty() ? subject.size : Range::From(0).end;
    ids.insert(ids.end(), subject.parts.begin(), subject.parts.end());
    if (const LayoutPtr copy = copies_.Find(subject.file)) ids.push_back(copy->id);
    for (const uint64_t id : ids) {
      if (const Result<LayoutPtr> layout = holder_.Find(id)) TRY(Visit(errand, **layout, size, holding));
    }
  }
  TRY(engine_.store.Commit());
  engine_.hierarchy.Collect();
  if (errand == Errand::kEvict) engine_.hierarchy.ReclaimAll();
  return holdings;
}

Result<> AdminService::Visit(Errand errand, Layout& layout, uint64_t size, Holding& holding) {
  if (errand == Errand::kHeat) {
    const std::vector<fs::FileHeat::Segment> heat =
        TRY(fs::HeatOf(engine_, copies_.prefetcher(), layout.id, size));
    holding.heat.insert(holding.heat.end(), heat.begin(), heat.end());
  }
  const LayoutLock lock(layout.mutex);
  for (const auto& [index, segment] : layout.segments) {
    holding.dirty_bytes += segment.dirty.bytes();
    holding.tier_bytes[segment.live.tier] += segment.live.valid.bytes();
  }
  if (layout.file_policy.pin) holding.pinned_to = engine_.hierarchy[*layout.file_policy.pin].name;
  if (errand == Errand::kEvict && !layout.file_policy.pin) engine_.buffer.DropClean(layout);
  if (errand == Errand::kUnpin) {
    metad::StoredPolicy file_policy = layout.file_policy;
    file_policy.pin.reset();
    engine_.buffer.SetFilePolicy(layout, file_policy);
  }
  engine_.hierarchy.Save(layout);
  return {};
}

Result<Staged> AdminService::Load(const Wanted& wanted, const std::string& tier_name, bool pins) {
  AboutToBlock();
  std::optional<uint8_t> tier;
  for (size_t at = engine_.hierarchy.size(); at-- > 0;) {
    if (tier_name.empty() ? pins : engine_.hierarchy[at].name == tier_name) tier = at;
  }
  if (!tier && !tier_name.empty())
    return Explained(EINVAL, fmt::format("{} has no tier {}", host_, tier_name));
  const LayoutPtr layout = TRY(wanted.part != 0 ? holder_.Find(wanted.part) : copies_.Open(wanted.base));
  {
    const LayoutLock lock(layout->mutex);
    if (wanted.part != 0 && !holder_.Holds(*layout, wanted.range)) return Error{ENODATA};
    metad::StoredPolicy file_policy = layout->file_policy;
    if (pins) file_policy.pin = tier;
    engine_.buffer.SetFilePolicy(*layout, file_policy);
  }
  const placement::Loader::Loaded loaded =
      TRY(placement::Loader(engine_).Load(*layout, {.range = wanted.range,
                                                    .fastest_tier = tier.value_or(0),
                                                    .slowest_tier = tier ? size_t{*tier} : SIZE_MAX,
                                                    .expected_within = kShieldFor}));
  return Staged{loaded.fetched_bytes + loaded.moved_bytes, loaded.out_of_room};
}

}  // namespace tierfs::cluster

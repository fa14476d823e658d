#include "daemon/caretaker.h"

#include <algorithm>

#include "base/log.h"
#include "cli/state/membership.h"
#include "cli/state/private_folder.h"
#include "cli/state/tier_folders.h"
#include "fs/core.h"
#include "placement/cache/upkeep.h"

namespace tierfs::cli {
namespace {

bool IsMissing(const Path& path) { return access(path.c_str(), F_OK) != 0; }

}  // namespace

Caretaker::Caretaker(StateFolder& state, Share& share, ControlServer& server, std::function<void()> hurry)
    : state_(state),
      share_(share),
      server_(server),
      hurry_(std::move(hurry)),
      hierarchies_{&share.engine().hierarchy},
      marks_{state.path() / kLockName, state.path() / kSocketName} {
  if (fs::Volume* names = share.volume(); names != nullptr && &names->core().engine != &share.engine())
    hierarchies_.push_back(&names->core().engine.hierarchy);
  if (!IsMissing(state.path() / kMembershipName)) marks_.push_back(state.path() / kMembershipName);
  ticker_.emplace(std::chrono::seconds(1), [this] { Look(); });
}

void Caretaker::Look() {
  const bool state_intact = std::ranges::none_of(marks_, IsMissing);
  const bool data_intact =
      std::ranges::all_of(hierarchies_, [](auto* hierarchy) { return IsIntact(*hierarchy); });
  if (state_intact && data_intact) return;

  hurry_();
  Result<> outcome = state_intact ? Result<>() : PutBackStateFolder();
  if (!outcome && IsMissing(state_.path() / kSocketName) && !listens_elsewhere_) {
    Result<Fd> listener = ListenWithoutFolder(state_.path());
    listens_elsewhere_ = listener.ok();
    if (listener) server_.ListenOn(*std::move(listener));
  }
  // Without its lock, the folder may be anybody's.
  if (outcome) outcome = PutBackData();
  const std::string complaint = outcome ? "" : outcome.error().Message();
  if (std::exchange(complaint_, complaint) == complaint && !outcome) return;
  LogWarning("the state folder or a pool was deleted; landing everything from now on; {}",
             outcome ? "it is put back" : "it cannot be put back yet: " + complaint);
}

Result<> Caretaker::PutBackStateFolder() {
  const Path& state = state_.path();
  TRY(RestoreFolder(state));
  TRY(state_.Retake());
  if (IsMissing(state / kLogName)) LogIfFailed(LogToFile(state / kLogName));
  TRY(share_.Enrol());
  if (!IsMissing(state / kSocketName)) return {};
  server_.ListenOn(TRY(Listen(state)));
  listens_elsewhere_ = false;
  return {};
}

Result<> Caretaker::PutBackData() {
  Result<> outcome = RestoreTierFolders(share_.options().tiers);
  if (!outcome) return outcome;
  for (placement::Hierarchy* hierarchy : hierarchies_) {
    if (Result<> put = PutBack(*hierarchy, stop_.get_token()); outcome) outcome = std::move(put);
  }
  return outcome;
}

}  // namespace tierfs::cli

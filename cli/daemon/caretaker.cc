#include "cli/daemon/caretaker.h"

#include <algorithm>

#include "base/log.h"
#include "cli/state/membership.h"
#include "cli/state/private_folder.h"
#include "cli/state/tier_folders.h"
#include "placement/cache/upkeep.h"

namespace tierfs::cli {
namespace {

bool IsMissing(const Path& path) { return access(path.c_str(), F_OK) != 0; }

}  // namespace

Caretaker::Caretaker(Charge charge) : charge_(std::move(charge)) {
  const Path& state = charge_.state.path();
  marks_ = {state / kLockName, state / kSocketName};
  if (!IsMissing(state / kMembershipName)) marks_.push_back(state / kMembershipName);
  ticker_.emplace(std::chrono::seconds(1), [this] { Look(); });
}

void Caretaker::Look() {
  const bool state_intact = std::ranges::none_of(marks_, IsMissing);
  bool data_intact = true;
  charge_.for_each_hierarchy(
      [&](placement::Hierarchy& hierarchy) { data_intact = data_intact && IsIntact(hierarchy); });
  if (state_intact && data_intact) return;

  charge_.hurry();
  Result<> outcome = state_intact ? Result<>() : PutBackStateFolder();
  if (!outcome && IsMissing(charge_.state.path() / kSocketName) && !listens_elsewhere_) {
    Result<Fd> listener = ListenWithoutFolder(charge_.state.path());
    listens_elsewhere_ = listener.ok();
    if (listener) charge_.server.ListenOn(*std::move(listener));
  }
  // Without its lock, the folder may be anybody's.
  if (outcome) outcome = PutBackData();
  const std::string complaint = outcome ? "" : outcome.error().Message();
  if (std::exchange(complaint_, complaint) == complaint && !outcome) return;
  LogWarning("the state folder or a pool was deleted; landing everything from now on; {}",
             outcome ? "it is put back" : "it cannot be put back yet: " + complaint);
}

Result<> Caretaker::PutBackStateFolder() {
  const Path& state = charge_.state.path();
  TRY(RestoreFolder(state));
  TRY(charge_.state.Retake());
  if (IsMissing(state / kLogName)) LogIfFailed(LogToFile(state / kLogName));
  TRY(charge_.enrol());
  if (!IsMissing(state / kSocketName)) return {};
  charge_.server.ListenOn(TRY(Listen(state)));
  listens_elsewhere_ = false;
  return {};
}

Result<> Caretaker::PutBackData() {
  Result<> outcome = RestoreTierFolders(charge_.tiers);
  if (!outcome) return outcome;
  charge_.for_each_hierarchy([&](placement::Hierarchy& hierarchy) {
    if (Result<> put = PutBack(hierarchy, stop_.get_token()); outcome) outcome = std::move(put);
  });
  return outcome;
}

}  // namespace tierfs::cli

#include "cli/state/kept_state.h"

#include <algorithm>
#include <ranges>

#include "cli/control/connection.h"
#include "cli/errors.h"
#include "cli/state/membership.h"
#include "cli/state/private_folder.h"
#include "cli/state/registry.h"

namespace tierfs::cli {
namespace {

bool ServesElsewhere(const Path& state, const Site& site) {
  if (!IsInUse(state)) return false;
  const Result<DaemonStatus> holder = AskStatus(state, std::chrono::seconds(2));
  return holder && !holder->ending && holder->mountpoint != site.mountpoint.native();
}

// The newest first.
std::vector<Path> KeptStates(const Site& site) {
  std::vector<std::pair<std::filesystem::file_time_type, Path>> candidates;
  for (const Path& state : RegisteredStates(site.backing)) {
    std::error_code ignored;
    if (ResolveTrusted(state) && site.CheckOutside({}, state) && fs::Volume::IsKept(state))
      candidates.emplace_back(std::filesystem::last_write_time(state, ignored), state);
  }
  std::ranges::sort(candidates, std::greater());
  const auto states = std::views::values(candidates);
  return {states.begin(), states.end()};
}

}  // namespace

Path PreferKeptJob(const Path& usual, const Site& site) {
  for (const Path& state : RegisteredStates(site.backing)) {
    const Result<std::optional<Membership>> member = ReadMembership(state);
    if (member && *member && (*member)->state == usual) return usual;
  }
  for (const Path& state : KeptStates(site)) {
    const Result<std::optional<Membership>> member = ReadMembership(state);
    if (member && *member && !IsInUse(state)) return (*member)->state;
  }
  return usual;
}

std::optional<StateFolder> AdoptKeptState(const Site& site) {
  for (const Path& state : KeptStates(site)) {
    if (!RefuseIfMember(state)) continue;
    Result<StateFolder> folder = StateFolder::Take(state);
    if (!folder) continue;
    // Another mount may have come and gone since the first look.
    if (fs::Volume::IsKept(state)) return *std::move(folder);
    folder->Vacate();
  }
  return std::nullopt;
}

Path AvoidAdopted(const Path& usual, const Site& site) {
  Path state = usual;
  for (int number = 2; ServesElsewhere(state, site); ++number)
    state = fmt::format("{}-{}", usual.native(), number);
  return state;
}

}  // namespace tierfs::cli

#include "cli/report/names_remedy.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"

namespace tierfs::insight {
namespace {

constexpr double kWorthARule = 0.4;
constexpr double kNearlyAllLooking = 0.85;
constexpr size_t kLongestPatternBytes = 200;

// Whether it means itself in a pattern, in a TOML string and in a sentence.
bool CanBeTyped(std::string_view path) {
  return path.size() <= kLongestPatternBytes && path.find_first_of("\\\"`*?[]") == std::string_view::npos &&
         !path.ends_with(' ') && Printable(path) == path;
}

// The smallest tree that has nearly all the waits of the one with the most. The top if no other has many.
const BusyDirectory& MostLookedAt(const std::vector<BusyDirectory>& directories) {
  const auto looking = [](const BusyDirectory& it) { return Seconds(it.work.looking); };
  double most = 0;
  for (const BusyDirectory& directory : directories) {
    if (!directory.path.empty()) most = std::max(most, looking(directory));
  }
  const BusyDirectory* chosen = &directories.front();
  if (most < kWorthARule * looking(*chosen)) return *chosen;
  for (const BusyDirectory& directory : directories) {
    const bool is_below = chosen->path.empty() || directory.path.starts_with(chosen->path + '/');
    if (is_below && looking(directory) >= kNearlyAllLooking * most && CanBeTyped(directory.path))
      chosen = &directory;
  }
  return *chosen;
}

}  // namespace

std::string NamesRemedy(const Record& record) {
  const Duration waited = record.totals.blocked[meter::Cause::kNames];
  if (record.directories.empty() || 2 * record.directories.front().work.looking < waited)
    return "Use fewer, larger files.";
  const BusyDirectory& directory = MostLookedAt(record.directories);
  if (directory.trusted)
    return "Load the names beforehand with `tierfs prefetch`, and keep them for the next job with `--keep`.";
  if (directory.path.empty())
    return "If nobody else changes the backing directory meanwhile, mount it with `--revalidate never`.";
  return fmt::format(
      R"(If nobody else changes {0} meanwhile, add a `[[rule]]` with `match = "/{0}"` and `revalidate = "never"`.)",
      directory.path);
}

}  // namespace tierfs::insight

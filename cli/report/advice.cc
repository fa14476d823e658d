#include "cli/report/advice.h"

#include <fmt/core.h>

#include <algorithm>
#include <tuple>

#include "base/text.h"
#include "base/units.h"
#include "cli/report/words.h"

namespace tierfs::insight {
namespace {

using meter::Cause;
using Weight = Advice::Weight;

// A cost is worth a word from this share of the run, unless it is too short for anyone to notice.
constexpr double kNotableShare = 0.05;
constexpr Duration kNotableTime = std::chrono::milliseconds(100);
constexpr double kOftenFull = 0.1;
constexpr uint64_t kNotableWaste = 16 * kMiB;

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

// What to do when programs wait for opens, closes and names.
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

class Adviser {
 public:
  explicit Adviser(const Subject& subject)
      : subject_(subject),
        volume_(subject.volume),
        choices_(subject.record.choices),
        blocked_(subject.record.totals.blocked) {}

  std::vector<Advice> All() {
    ConsiderTroubles();
    Consider(Cause::kRoom, "Writes waited for room", RoomRemedy());
    Consider(Cause::kBackingRead, "Reads waited for the backing directory", ReadRemedy());
    Consider(Cause::kSync, "Programs waited for fsync", SyncRemedy());
    Consider(Cause::kNames, "Programs waited for opens, closes and names", NamesRemedy(subject_.record));
    Consider(Cause::kLock, "Programs waited for locks",
             "Let each process write its own range, without locks.");
    ConsiderTransfers();
    for (const TierHistory& tier : subject_.record.history.tiers) ConsiderFullness(tier);
    ConsiderDrain();
    ConsiderWaste();
    if (!subject_.record.outward_links.empty()) {
      MentionLinks();
    } else if (std::ranges::all_of(found_,
                                   [](const auto& it) { return it.second.weight == Weight::kRemark; })) {
      SayAllIsWell();
    }

    std::ranges::stable_sort(found_, {},
                             [](const auto& it) { return std::tuple(it.second.weight, -it.first); });
    std::vector<Advice> advice;
    advice.reserve(found_.size());
    for (auto& [share, piece] : found_) advice.push_back(std::move(piece));
    return advice;
  }

 private:
  [[nodiscard]] bool Matters(Cause cause) const {
    return subject_.ShareOfWork(blocked_[cause]) >= kNotableShare &&
           subject_.OnEachNode(blocked_[cause]) >= kNotableTime;
  }

  [[nodiscard]] std::string_view span() const { return subject_.run ? "the job's time" : "the time"; }

  void Add(double share, Weight weight, std::string finding, std::string remedy) {
    found_.push_back({share, {weight, std::move(finding), std::move(remedy)}});
  }

  void Consider(Cause cause, std::string_view what, std::string remedy) {
    if (!Matters(cause)) return;
    const double share = subject_.ShareOfWork(blocked_[cause]);
    const std::string time = FormatDuration(subject_.OnEachNode(blocked_[cause]));
    Add(share, Weight::kCost, fmt::format("{} for {}, {} of {}.", what, time, Percent(share), span()),
        std::move(remedy));
  }

  void ConsiderTroubles() {
    const auto open = std::ranges::find(volume_.problems, fs::Problem::Kind::kOpen, &fs::Problem::kind);
    const auto failed = std::ranges::find(volume_.problems, fs::Problem::Kind::kPipeline, &fs::Problem::kind);
    if (subject_.run && subject_.run->results_owed && open != volume_.problems.end()) {
      Add(1, Weight::kTrouble, fmt::format("The result of {} is still owed.", open->path),
          "It lands once the file is closed, so let the job wait for its writers.");
    } else if (subject_.run && !subject_.run->landed) {
      Add(1, Weight::kTrouble, "Some data has not landed.",
          "`tierfs recover` lists the command that finishes the job.");
    } else if (failed != volume_.problems.end()) {
      Add(1, Weight::kTrouble, fmt::format("The pipeline of {} failed.", failed->path),
          "Each failure is listed with its cause.");
    } else if (subject_.run && subject_.run->still_in_use) {
      Add(1, Weight::kTrouble, "The command left processes in the mount.",
          "No exit status covers their later writes, so let the job wait for them.");
    } else if (volume_.problem_count > 0) {
      Add(1, Weight::kTrouble,
          fmt::format("The mount reported {}.", Counted(volume_.problem_count, "problem")),
          "Each is listed with its cause.");
    }
  }

  [[nodiscard]] std::string RoomRemedy() const {
    if (choices_.limits_dirty)
      return "Raise `--max-dirty` if more data may be at risk, and give the tiers room for it.";
    if (choices_.lands_at_exit) return "Let data land while the job computes, with `--flush periodic`.";
    return "Give the tiers room for a whole burst of writes, or make temporary files `scratch`.";
  }

  [[nodiscard]] std::string ReadRemedy() const {
    if (!choices_.prefetches) return "Let tierfs read ahead, with `--prefetch on`.";
    return "Stage the input in with `tierfs prefetch`, and give the tiers room for what is read again.";
  }

  [[nodiscard]] std::string SyncRemedy() const {
    if (choices_.syncs_to_backing)
      return "With `--fsync tier`, a local disk would answer in place of the backing directory.";
    if (std::ranges::all_of(subject_.record.history.tiers, &TierHistory::in_memory))
      return "Add a tier on a local disk: with memory alone, each fsync goes to the backing directory.";
    return "Call it less often, or put the disk tier on a faster device.";
  }

  void ConsiderTransfers() {
    const bool has_disk = !std::ranges::all_of(subject_.record.history.tiers, &TierHistory::in_memory);
    const std::string usual =
        has_disk ? "Larger requests cost less, and more RAM would keep more of them off the disk."
                 : "Larger requests cost less.";
    Consider(Cause::kWrite, "Programs waited for writes",
             choices_.writes_through
                 ? "In this mode each write waits until it has landed; with `--mode async` none does."
                 : usual);
    // On many nodes, the node that fetches is seldom the one whose program waits.
    const bool missed = subject_.record.nodes > 1 && HitRatio(volume_).value_or(1) < 0.9;
    Consider(Cause::kRead, "Programs waited for reads", missed ? ReadRemedy() : usual);
  }

  void ConsiderFullness(const TierHistory& tier) {
    const double share = subject_.ShareOfLife(tier.full);
    if (share < kOftenFull) return;
    const std::string name = tier.name == "ram" ? "RAM" : "Tier " + tier.name;
    Advice advice{Weight::kCost, fmt::format("{} was full for {} of the run.", name, Percent(share))};
    if (2 * tier.squeezed > tier.full) {
      advice.remedy = "Memory was short, so it had less than its size. Ask for more memory for the job.";
    } else if (std::ranges::any_of(std::array{Cause::kRoom, Cause::kBackingRead, Cause::kRead, Cause::kWrite},
                                   [&](Cause cause) { return Matters(cause); })) {
      advice.remedy =
          fmt::format("Try more than {}. `--trace` and `tierfs simulate --compare` tell how much would help.",
                      FormatSize(tier.capacity_bytes / std::max(subject_.record.nodes, 1U)));
    } else {
      advice.weight = Weight::kRemark;
      advice.remedy = "Reads and writes hardly waited, so a larger one would gain little.";
    }
    // It is a cause, and comes after the waits that it explains.
    found_.emplace_back(share * kNotableShare, std::move(advice));
  }

  [[nodiscard]] std::string DrainRemedy() const {
    if (volume_.backing_written_bytes == 0)
      return "No data landed, so the time went to names and to dropping scratch. Use fewer files.";
    if (choices_.lands_at_exit) return "Let data land while the job computes, with `--flush periodic`.";
    return "Leave time for it within the job's limit, and make files that need not land `scratch`.";
  }

  void ConsiderDrain() {
    if (!subject_.run || !subject_.run->landed) return;
    const Duration drain = subject_.run->drain_time;
    const double share = Seconds(drain) / Seconds(drain + subject_.run->job_time);
    if (drain < std::chrono::seconds(1) || share < kNotableShare) return;
    Add(share, Weight::kCost,
        fmt::format("The drain took {}, {} of the run.", FormatDuration(drain), Percent(share)),
        DrainRemedy());
  }

  void ConsiderWaste() {
    const fs::PrefetchStatus& prefetch = volume_.prefetch;
    if (prefetch.wasted_bytes < kNotableWaste || prefetch.wasted_bytes <= prefetch.used_bytes) return;
    Add(0, Weight::kCost,
        fmt::format("Of {} fetched ahead, {} was never read.", FormatSize(prefetch.fetched_bytes),
                    FormatSize(prefetch.wasted_bytes)),
        "Give the tiers more room, or turn `prefetch` off for files that are read at random.");
  }

  void MentionLinks() {
    const std::vector<OutwardLink>& links = subject_.record.outward_links;
    std::string finding = fmt::format("The symbolic link {} leads out of the mount, to {}",
                                      links.front().path, links.front().target);
    for (size_t at = 1; at < links.size(); ++at) finding += (at == 1 ? "; likewise " : ", ") + links[at].path;
    Add(1, Weight::kRemark, finding + '.',
        "tierfs neither sees nor speeds up what lies there. Mount that directory too if the job "
        "uses much of it.");
  }

  void SayAllIsWell() {
    const meter::Totals& totals = subject_.record.totals;
    if (totals.requests == 0 && totals.read_bytes + totals.written_bytes == 0) {
      Add(1, Weight::kRemark, "Nothing was read or written through the mount.",
          "If that is a surprise, check that the job's paths lead into it.");
    } else {
      Add(1, Weight::kRemark, "No wait was long enough to matter.", "There is nothing to change.");
    }
  }

  const Subject& subject_;
  const fs::VolumeStatus& volume_;
  const Choices& choices_;
  const meter::Blocked& blocked_;
  std::vector<std::pair<double, Advice>> found_;  // Each with the share of the run that it cost.
};

}  // namespace

std::vector<Advice> Advise(const Subject& subject) { return Adviser(subject).All(); }

}  // namespace tierfs::insight

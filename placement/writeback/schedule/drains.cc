#include "placement/writeback/schedule/drains.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

namespace tierfs::placement {
namespace {

// An open file that gives way within this time is worth waiting for.
constexpr Duration kLongestWaitForOpenFile = std::chrono::seconds(15);

constexpr size_t kMostUrgentFiles = 64;

std::vector<FileId> OldestFirst(std::vector<std::pair<Seq, FileId>> found) {
  std::ranges::sort(found);
  std::vector<FileId> files(found.size());
  std::ranges::transform(found, files.begin(), &std::pair<Seq, FileId>::second);
  return files;
}

// Judges, at one moment and under the lock, whether pending files can still be expected to land.
class Survey {
 public:
  Survey(const Agenda& agenda, Duration silence) : agenda_(agenda), silent_before_(Clock::Now() - silence) {}

  // The analysis of locks cannot tell that the caller's agenda is this one.
  Standing Judge(FileId file) UNCHECKED_LOCKING { return Of(file); }

 private:
  Standing Of(FileId file) REQUIRES(agenda_.mutex) {
    file = agenda_.waits.Follow(file, [this](FileId at) REQUIRES(agenda_.mutex) { return Active(at); });
    if (!agenda_.graph.Queued(file) || Active(file) || surveying_dependencies_) return Own(file);
    if (!first_moving_) SurveyDependencies();
    if (!agenda_.graph.TurnIsComing(file, *first_moving_) && !ParkedDependencyMoves(file))
      return worst_dependency_;
    return agenda_.last_heard < silent_before_ && !agenda_.runs.empty() ? Standing::kSilent
                                                                        : Standing::kMoving;
  }

  [[nodiscard]] bool Active(FileId file) const REQUIRES(agenda_.mutex) {
    const auto entry = agenda_.entries.find(file);
    return entry != agenda_.entries.end() &&
           (entry->second.state == Agenda::State::kReady || entry->second.state == Agenda::State::kRunning);
  }

  [[nodiscard]] Standing Own(FileId file) const REQUIRES(agenda_.mutex) {
    const auto entry = agenda_.entries.find(file);
    if (entry == agenda_.entries.end()) return Standing::kMoving;
    const auto run = agenda_.runs.find(file);
    const bool running = run != agenda_.runs.end();
    if (running && run->second.heard < silent_before_) return Standing::kSilent;
    if (agenda_.Refused(file)) return Standing::kRefused;
    if (entry->second.state == Agenda::State::kAsleep) return Standing::kStuck;
    const bool far_off = entry->second.due > Clock::Now() + kLongestWaitForOpenFile;
    if (entry->second.state == Agenda::State::kRetrying) {
      // A rewrite stays open although it was demanded. Its dependency is settled all the same when its time
      // comes.
      const bool stays_open = entry->second.demanded && !surveying_dependencies_;
      if (stays_open || far_off) return Standing::kStuck;
    }
    if (entry->second.state == Agenda::State::kScheduled && far_off && agenda_.troubles.contains(file))
      return Standing::kStuck;
    const bool workers_hang = !agenda_.runs.empty() && agenda_.last_heard < silent_before_;
    return !running && workers_hang ? Standing::kSilent : Standing::kMoving;
  }

  void SurveyDependencies() REQUIRES(agenda_.mutex) {
    surveying_dependencies_ = true;
    first_moving_ = agenda_.graph.FirstMovingDependency([this](FileId awaited) REQUIRES(agenda_.mutex) {
      const Standing standing = Of(awaited);
      if (standing != Standing::kMoving) worst_dependency_ = std::min(worst_dependency_, standing);
      return standing == Standing::kMoving;
    });
    surveying_dependencies_ = false;
  }

  // A plain removal also waits for the dependencies that are parked.
  bool ParkedDependencyMoves(FileId file) REQUIRES(agenda_.mutex) {
    if (std::exchange(surveyed_parked_, true)) return false;
    for (const auto& [awaited, entry] : agenda_.entries) {
      const Seq dependency = agenda_.graph.DependencyOf(awaited);
      if (dependency >= *first_moving_) continue;
      if (const Standing standing = Of(awaited); standing != Standing::kMoving) {
        worst_dependency_ = std::min(worst_dependency_, standing);
        continue;
      }
      first_moving_ = dependency;
      if (agenda_.graph.TurnIsComing(file, dependency)) return true;
    }
    return false;
  }

  const Agenda& agenda_;
  Instant silent_before_;
  bool surveying_dependencies_ = false;
  bool surveyed_parked_ = false;
  std::optional<Seq> first_moving_;
  Standing worst_dependency_ = Standing::kStuck;
};

}  // namespace

Seq Drains::Now() {
  const MutexLock lock(agenda_.mutex);
  return agenda_.graph.Tick();
}

std::vector<FileId> Drains::PendingBefore(Seq before) {
  std::vector<std::pair<Seq, FileId>> found;
  {
    const MutexLock lock(agenda_.mutex);
    for (const auto& [file, entry] : agenda_.entries) {
      if (entry.since < before) found.emplace_back(entry.since, file);
    }
  }
  return OldestFirst(std::move(found));
}

std::vector<FileId> Drains::PendingBefore(Seq before, std::span<const FileId> among) {
  std::vector<std::pair<Seq, FileId>> found;
  {
    const MutexLock lock(agenda_.mutex);
    for (const FileId file : among) {
      const auto entry = agenda_.entries.find(file);
      if (entry != agenda_.entries.end() && entry->second.since < before)
        found.emplace_back(entry->second.since, file);
    }
  }
  return OldestFirst(std::move(found));
}

std::vector<FileId> Drains::PendingInLane(FileId lane) {
  std::vector<FileId> files;
  {
    const MutexLock lock(agenda_.mutex);
    for (auto at = agenda_.lanes.lower_bound({lane, kNoFile}); at != agenda_.lanes.end() && at->first == lane;
         ++at)
      files.push_back(at->second);
  }
  return PendingBefore(Now(), files);
}

void Drains::Demand(std::span<const FileId> files) {
  const MutexLock lock(agenda_.mutex);
  for (const FileId file : files) {
    const auto found = agenda_.entries.find(file);
    if (found == agenda_.entries.end()) continue;
    found->second.demanded = true;
    // A flush lands the files that it stands in for.
    agenda_.graph.Spare(file, Clock::Now());
    if (files.size() <= kMostUrgentFiles) agenda_.Hasten(file);
    if (found->second.state == Agenda::State::kRunning) continue;
    if (agenda_.Refused(file)) agenda_.troubles[file].attempts = 0;
    if (found->second.state != Agenda::State::kReady)
      agenda_.SetState(file, found->second, Agenda::State::kReady);
  }
  agenda_.Settle();
  // Whoever waits deserves a fresh try at what it may be waiting for.
  for (auto& [file, trouble] : agenda_.troubles) {
    Agenda::Entry& entry = agenda_.entries[file];
    if (entry.state == Agenda::State::kRetrying && agenda_.Refused(file) && agenda_.graph.Awaited(file))
      agenda_.SetState(file, entry, Agenda::State::kReady);
  }
}

bool Drains::Landed(FileId file, Seq before) const {
  const auto entry = agenda_.entries.find(file);
  if (entry == agenda_.entries.end() || entry->second.since >= before) return true;
  // A directory that has landed may be disturbed again by an older change in it. That takes a new Demand.
  return entry->second.state == Agenda::State::kScheduled && !entry->second.demanded;
}

Standing Drains::Await(std::vector<FileId>& files, Seq before, Duration patience, Duration silence) {
  const Instant deadline = Clock::Now() + patience;
  agenda_.demanded_until = deadline + patience;
  MutexLock lock(agenda_.mutex);
  for (;;) {
    while (!files.empty() && Landed(files.back(), before)) files.pop_back();
    if (files.empty()) return Standing::kLanded;
    if (Clock::Now() >= deadline) break;
    agenda_.watched.insert(files.back());
    agenda_.finished.WaitUntil(lock, deadline);
    agenda_.watched.erase(agenda_.watched.find(files.back()));
  }

  Survey survey(agenda_, silence);
  Standing best = Standing::kStuck;
  for (auto file = files.rbegin(); file != files.rend() && best != Standing::kMoving; ++file) {
    if (!Landed(*file, before)) best = std::min(best, survey.Judge(*file));
  }
  if (best != Standing::kMoving)
    std::erase_if(files, [&](FileId file) REQUIRES(agenda_.mutex) { return Landed(file, before); });
  return best;
}

void Drains::ReleaseBarriers() {
  const MutexLock lock(agenda_.mutex);
  agenda_.graph.ReleaseAll();
  agenda_.Settle();
}

std::vector<Trouble> Drains::Troubles(Duration silence) {
  const MutexLock lock(agenda_.mutex);
  std::vector<Trouble> troubles;
  troubles.reserve(agenda_.troubles.size());
  for (const auto& [file, trouble] : agenda_.troubles) troubles.push_back(trouble);
  for (const auto& [file, run] : agenda_.runs) {
    if (Clock::Now() - run.heard < silence || agenda_.Refused(file)) continue;
    troubles.push_back(
        {.file = file, .error = Explained(ETIMEDOUT, "the backing directory does not answer")});
  }
  return troubles;
}

std::optional<Trouble> Drains::TroubleOf(FileId file) {
  const MutexLock lock(agenda_.mutex);
  const auto trouble = agenda_.troubles.find(file);
  return trouble == agenda_.troubles.end() ? std::nullopt : std::optional(trouble->second);
}

bool Drains::RetryIsUnderWay(Instant began_by, Duration silence) {
  const MutexLock lock(agenda_.mutex);
  return std::ranges::any_of(agenda_.runs, [&](const auto& item) REQUIRES(agenda_.mutex) {
    const auto& [file, run] = item;
    return agenda_.Refused(file) && run.began <= began_by && Clock::Now() - run.heard < silence;
  });
}

std::optional<Error> Drains::StandingRefusal(Duration timeout) {
  const MutexLock lock(agenda_.mutex);
  for (const auto& [file, trouble] : agenda_.troubles) {
    if (trouble.kind != Outcome::Kind::kRefused || Clock::Now() - trouble.since < timeout) continue;
    const auto retry = agenda_.runs.find(file);
    if (retry == agenda_.runs.end() || Clock::Now() - retry->second.heard >= timeout) return trouble.error;
  }
  return std::nullopt;
}

std::vector<FileId> Drains::HeldBehind(std::span<const Trouble> troubled) {
  const MutexLock lock(agenda_.mutex);
  Seq first = kNeverSeq;
  for (const Trouble& trouble : troubled) first = std::min(first, agenda_.graph.DependencyOf(trouble.file));
  return agenda_.graph.HeldBehind(first);
}

std::string Drains::Describe() {
  constexpr std::array kStates{"asleep", "scheduled", "retrying", "ready", "running"};
  const MutexLock lock(agenda_.mutex);
  std::string lines;
  for (const auto& [file, entry] : agenda_.entries) {
    lines += fmt::format("inode {} is {}", file, kStates.at(static_cast<size_t>(entry.state)));
    if (agenda_.waits.Waits(file)) lines += fmt::format(", waits for {}", agenda_.waits.AwaitedBy(file));
    if (agenda_.graph.DependencyOf(file) != kNeverSeq)
      lines += fmt::format(", dependency {}", agenda_.graph.DependencyOf(file));
    if (agenda_.graph.Queued(file))
      lines += fmt::format(", queued at barrier {}", agenda_.graph.BarrierOf(file));
    lines += '\n';
  }
  return lines;
}

bool Drains::working() {
  const MutexLock lock(agenda_.mutex);
  return !agenda_.runs.empty() || agenda_.ready.size() > 0 || !agenda_.retries.empty();
}

size_t Drains::size() {
  const MutexLock lock(agenda_.mutex);
  return agenda_.entries.size();
}

}  // namespace tierfs::placement

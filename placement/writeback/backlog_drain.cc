#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "placement/writeback/backlog.h"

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

}  // namespace

// Judges, at one moment and under the lock, whether pending files can still be expected to land.
class Backlog::Survey {
 public:
  Survey(Backlog& backlog, Duration silence) : backlog_(backlog), silent_before_(Clock::Now() - silence) {}

  Standing Of(FileId file) REQUIRES(backlog_.mutex_) {
    file = backlog_.waits_.Follow(file, [this](FileId at) REQUIRES(backlog_.mutex_) { return Active(at); });
    if (!backlog_.graph_.Queued(file) || Active(file) || surveying_dependencies_) return Own(file);
    if (!first_moving_) SurveyDependencies();
    if (!backlog_.graph_.TurnIsComing(file, *first_moving_) && !ParkedDependencyMoves(file))
      return worst_dependency_;
    return backlog_.last_heard_ < silent_before_ && !backlog_.runs_.empty() ? Standing::kSilent
                                                                            : Standing::kMoving;
  }

 private:
  [[nodiscard]] bool Active(FileId file) const REQUIRES(backlog_.mutex_) {
    const auto entry = backlog_.entries_.find(file);
    return entry != backlog_.entries_.end() &&
           (entry->second.state == State::kReady || entry->second.state == State::kRunning);
  }

  [[nodiscard]] Standing Own(FileId file) const REQUIRES(backlog_.mutex_) {
    const auto entry = backlog_.entries_.find(file);
    if (entry == backlog_.entries_.end()) return Standing::kMoving;
    const auto run = backlog_.runs_.find(file);
    const bool running = run != backlog_.runs_.end();
    if (running && run->second.heard < silent_before_) return Standing::kSilent;
    if (backlog_.Refused(file)) return Standing::kRefused;
    if (entry->second.state == State::kAsleep) return Standing::kStuck;
    const bool far_off = entry->second.due > Clock::Now() + kLongestWaitForOpenFile;
    if (entry->second.state == State::kRetrying) {
      // A rewrite stays open although it was demanded. Its dependency is settled all the same when its time
      // comes.
      const bool stays_open = entry->second.demanded && !surveying_dependencies_;
      if (stays_open || far_off) return Standing::kStuck;
    }
    if (entry->second.state == State::kScheduled && far_off && backlog_.troubles_.contains(file))
      return Standing::kStuck;
    const bool workers_hang = !backlog_.runs_.empty() && backlog_.last_heard_ < silent_before_;
    return !running && workers_hang ? Standing::kSilent : Standing::kMoving;
  }

  void SurveyDependencies() REQUIRES(backlog_.mutex_) {
    surveying_dependencies_ = true;
    first_moving_ = backlog_.graph_.FirstMovingDependency([this](FileId awaited) REQUIRES(backlog_.mutex_) {
      const Standing standing = Of(awaited);
      if (standing != Standing::kMoving) worst_dependency_ = std::min(worst_dependency_, standing);
      return standing == Standing::kMoving;
    });
    surveying_dependencies_ = false;
  }

  // A plain removal also waits for the dependencies that are parked.
  bool ParkedDependencyMoves(FileId file) REQUIRES(backlog_.mutex_) {
    if (std::exchange(surveyed_parked_, true)) return false;
    for (const auto& [awaited, entry] : backlog_.entries_) {
      const Seq dependency = backlog_.graph_.DependencyOf(awaited);
      if (dependency >= *first_moving_) continue;
      if (const Standing standing = Of(awaited); standing != Standing::kMoving) {
        worst_dependency_ = std::min(worst_dependency_, standing);
        continue;
      }
      first_moving_ = dependency;
      if (backlog_.graph_.TurnIsComing(file, dependency)) return true;
    }
    return false;
  }

  Backlog& backlog_;
  Instant silent_before_;
  bool surveying_dependencies_ = false;
  bool surveyed_parked_ = false;
  std::optional<Seq> first_moving_;
  Standing worst_dependency_ = Standing::kStuck;
};

Seq Backlog::Now() {
  const MutexLock lock(mutex_);
  return graph_.Tick();
}

std::vector<FileId> Backlog::PendingBefore(Seq before) {
  std::vector<std::pair<Seq, FileId>> found;
  {
    const MutexLock lock(mutex_);
    for (const auto& [file, entry] : entries_) {
      if (entry.since < before) found.emplace_back(entry.since, file);
    }
  }
  return OldestFirst(std::move(found));
}

std::vector<FileId> Backlog::PendingBefore(Seq before, std::span<const FileId> among) {
  std::vector<std::pair<Seq, FileId>> found;
  {
    const MutexLock lock(mutex_);
    for (const FileId file : among) {
      const auto entry = entries_.find(file);
      if (entry != entries_.end() && entry->second.since < before)
        found.emplace_back(entry->second.since, file);
    }
  }
  return OldestFirst(std::move(found));
}

std::vector<FileId> Backlog::PendingInLane(FileId lane) {
  std::vector<FileId> files;
  {
    const MutexLock lock(mutex_);
    for (auto at = lanes_.lower_bound({lane, kNoFile}); at != lanes_.end() && at->first == lane; ++at)
      files.push_back(at->second);
  }
  return PendingBefore(Now(), files);
}

void Backlog::Demand(std::span<const FileId> files) {
  const MutexLock lock(mutex_);
  for (const FileId file : files) {
    const auto found = entries_.find(file);
    if (found == entries_.end()) continue;
    found->second.demanded = true;
    // A flush lands the files that it stands in for.
    graph_.Spare(file, Clock::Now());
    if (files.size() <= kMostUrgentFiles) Hasten(file);
    if (found->second.state == State::kRunning) continue;
    if (Refused(file)) troubles_[file].attempts = 0;
    if (found->second.state != State::kReady) SetState(file, found->second, State::kReady);
  }
  Settle();
  // Whoever waits deserves a fresh try at what it may be waiting for.
  for (auto& [file, trouble] : troubles_) {
    Entry& entry = entries_[file];
    if (entry.state == State::kRetrying && Refused(file) && graph_.Awaited(file))
      SetState(file, entry, State::kReady);
  }
}

bool Backlog::Landed(FileId file, Seq before) const {
  const auto entry = entries_.find(file);
  if (entry == entries_.end() || entry->second.since >= before) return true;
  // A directory that has landed may be disturbed again by an older change in it. That takes a new Demand.
  return entry->second.state == State::kScheduled && !entry->second.demanded;
}

Backlog::Standing Backlog::Await(std::vector<FileId>& files, Seq before, Duration patience,
                                 Duration silence) {
  const Instant deadline = Clock::Now() + patience;
  demanded_until_ = deadline + patience;
  MutexLock lock(mutex_);
  for (;;) {
    while (!files.empty() && Landed(files.back(), before)) files.pop_back();
    if (files.empty()) return Standing::kLanded;
    if (Clock::Now() >= deadline) break;
    watched_.insert(files.back());
    finished_.WaitUntil(lock, deadline);
    watched_.erase(watched_.find(files.back()));
  }

  Survey survey(*this, silence);
  Standing best = Standing::kStuck;
  for (auto file = files.rbegin(); file != files.rend() && best != Standing::kMoving; ++file) {
    if (!Landed(*file, before)) best = std::min(best, survey.Of(*file));
  }
  if (best != Standing::kMoving)
    std::erase_if(files, [&](FileId file) REQUIRES(mutex_) { return Landed(file, before); });
  return best;
}

void Backlog::ReleaseBarriers() {
  const MutexLock lock(mutex_);
  graph_.ReleaseAll();
  Settle();
}

std::vector<Trouble> Backlog::Troubles(Duration silence) {
  const MutexLock lock(mutex_);
  std::vector<Trouble> troubles;
  troubles.reserve(troubles_.size());
  for (const auto& [file, trouble] : troubles_) troubles.push_back(trouble);
  for (const auto& [file, run] : runs_) {
    if (Clock::Now() - run.heard < silence || Refused(file)) continue;
    troubles.push_back(
        {.file = file, .error = Explained(ETIMEDOUT, "the backing directory does not answer")});
  }
  return troubles;
}

std::optional<Trouble> Backlog::TroubleOf(FileId file) {
  const MutexLock lock(mutex_);
  const auto trouble = troubles_.find(file);
  return trouble == troubles_.end() ? std::nullopt : std::optional(trouble->second);
}

bool Backlog::RetryIsUnderWay(Instant began_by, Duration silence) {
  const MutexLock lock(mutex_);
  return std::ranges::any_of(runs_, [&](const auto& item) REQUIRES(mutex_) {
    const auto& [file, run] = item;
    return Refused(file) && run.began <= began_by && Clock::Now() - run.heard < silence;
  });
}

std::optional<Error> Backlog::StandingRefusal(Duration timeout) {
  const MutexLock lock(mutex_);
  for (const auto& [file, trouble] : troubles_) {
    if (trouble.kind != Outcome::Kind::kRefused || Clock::Now() - trouble.since < timeout) continue;
    const auto retry = runs_.find(file);
    if (retry == runs_.end() || Clock::Now() - retry->second.heard >= timeout) return trouble.error;
  }
  return std::nullopt;
}

std::vector<FileId> Backlog::HeldBehind(std::span<const Trouble> troubled) {
  const MutexLock lock(mutex_);
  Seq first = kNeverSeq;
  for (const Trouble& trouble : troubled) first = std::min(first, graph_.DependencyOf(trouble.file));
  return graph_.HeldBehind(first);
}

std::string Backlog::Describe() {
  constexpr std::array kStates{"asleep", "scheduled", "retrying", "ready", "running"};
  const MutexLock lock(mutex_);
  std::string lines;
  for (const auto& [file, entry] : entries_) {
    lines += fmt::format("inode {} is {}", file, kStates.at(static_cast<size_t>(entry.state)));
    if (waits_.Waits(file)) lines += fmt::format(", waits for {}", waits_.AwaitedBy(file));
    if (graph_.DependencyOf(file) != kNeverSeq)
      lines += fmt::format(", dependency {}", graph_.DependencyOf(file));
    if (graph_.Queued(file)) lines += fmt::format(", queued at barrier {}", graph_.BarrierOf(file));
    lines += '\n';
  }
  return lines;
}

bool Backlog::working() {
  const MutexLock lock(mutex_);
  return !runs_.empty() || ready_.size() > 0 || !retries_.empty();
}

size_t Backlog::size() {
  const MutexLock lock(mutex_);
  return entries_.size();
}

}  // namespace tierfs::placement

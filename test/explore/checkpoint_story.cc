#include "base/env/thread.h"
#include "test/explore/daemons.h"
#include "test/explore/stories.h"
#include "test/fs/reference/rig.h"
#include "test/support/noise.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;

constexpr Duration kPassOnFor = 500ms;
// Twice that is the promise, and the rest is for landing.
constexpr Duration kOldestCheckpoint = 2 * kPassOnFor + 700ms;
constexpr Duration kJobTime = 2500ms;

class CheckpointStory {
 public:
  explicit CheckpointStory(World& world)
      : world_(world),
        style_(static_cast<Style>(world.dice.Below(3))),
        pause_(world.dice.OneOf<Duration>({20ms, 60ms, 300ms})),
        body_(Noise(kSegment + 100)) {}

  Result<> Play() {
    placement::Settings& settings = world_.options.placement;
    settings.pass_on_for = kPassOnFor;
    settings.landing_threads = 8;
    if (settings.flush == placement::FlushTrigger::kExit) settings.flush = placement::FlushTrigger::kPeriodic;
    // With a period that is longer than they live, only the promise lands any.
    settings.flush_interval = 100ms;
    world_.backing.refuse_one_in = 0;
    world_.backing.latency = std::min<Duration>(world_.backing.latency, 1ms);
    world_.Note("checkpoints in style {}", static_cast<int>(style_));
    world_.Live([this] { return RunJob(); });
    const Tree landed = world_.backing.tree.ToTree();
    const auto kept =
        std::ranges::count_if(landed, [](const auto& item) { return item.first.starts_with("state"); });
    return kept == 1 && NewestLanded() == closed_at_.size()
               ? Result<>()
               : Wrong("not just the last checkpoint has landed");
  }

 private:
  enum class Style : uint8_t { kNumbered, kRenamed, kRewritten };

  Result<> RunJob() {
    const std::unique_ptr<Daemons> daemons = TRY(Daemons::Start(world_));
    daemons->NewProgram();
    began_ = Clock::Now();
    world_.backing.after_change = [this] { world_.journal.Check(Check()); };
    {
      std::vector<Thread> programs;
      const auto start = [&](Result<> (CheckpointStory::*step)(Driver&, size_t)) {
        programs.emplace_back([this, step, &files = daemons->NewProgram()] {
          for (size_t turn = 1; Clock::Now() < began_ + kJobTime; ++turn) {
            world_.journal.Check((this->*step)(files, turn));
            SleepFor(pause_ / 2 + world_.dice.UpTo(pause_));
          }
        });
      };
      start(&CheckpointStory::Checkpoint);
      if (world_.dice.OneIn(2)) start(&CheckpointStory::Rewrite);
      if (world_.dice.OneIn(2)) start(&CheckpointStory::MakeSmallFile);
    }
    world_.backing.after_change = [] {};
    return daemons->Finish();
  }

  Result<> Checkpoint(Driver& files, size_t turn) {
    world_.Note("checkpoint {}", turn);
    const std::string numbered = "state." + std::to_string(turn);
    std::string name = style_ == Style::kRenamed ? "next" : "state";
    if (style_ == Style::kNumbered) name = numbered;
    TRY(files.Put(name, std::to_string(turn) + " " + body_));
    closed_at_.push_back(Clock::Now());
    if (style_ == Style::kRenamed) TRY(files.Move(name, "state"));
    if (style_ == Style::kNumbered && turn > 1) TRY(files.Unlink("state." + std::to_string(turn - 1)));
    return Check();
  }
  Result<> Rewrite(Driver& files, size_t turn) { return files.Put("progress", body_.substr(0, turn)); }
  Result<> MakeSmallFile(Driver& files, size_t turn) {
    return files.Put("frame." + std::to_string(turn), body_.substr(0, turn));
  }

  // Of the whole checkpoints in the backing directory. Zero if there is none.
  [[nodiscard]] size_t NewestLanded() const {
    const Image& image = world_.backing.tree.live();
    size_t newest = 0;
    for (const auto& [name, number] : image.inodes.at(image.top).entries) {
      const std::string& data = image.inodes.at(number).data;
      if (name.starts_with("state") && data.ends_with(body_)) newest = std::max(newest, std::stoul(data));
    }
    return newest;
  }

  Result<> Check() {
    const size_t newest = NewestLanded();
    if (newest < std::exchange(newest_, newest)) return Wrong("checkpoint {} is the newest again", newest);
    // The one after it has waited the longest.
    if (newest < closed_at_.size() && Clock::Now() - closed_at_[newest] > kOldestCheckpoint)
      return Wrong("checkpoint {} is still the newest in the backing directory", newest);
    const Image& image = world_.backing.tree.live();
    const auto kept = std::ranges::count_if(image.inodes.at(image.top).entries, [](const auto& entry) {
      return entry.first.starts_with("state");
    });
    const auto made_meanwhile = std::ranges::count_if(
        closed_at_, [](Instant closed) { return Clock::Now() - closed < kOldestCheckpoint; });
    return kept <= made_meanwhile + 2 ? Result<>()
                                      : Wrong("{} checkpoints are in the backing directory", kept);
  }

  World& world_;
  const Style style_;
  const Duration pause_;
  const std::string body_;
  Instant began_;
  std::vector<Instant> closed_at_;
  size_t newest_ = 0;
};

}  // namespace

Result<> PlayCheckpoints(World& world) { return CheckpointStory(world).Play(); }

}  // namespace tierfs::test

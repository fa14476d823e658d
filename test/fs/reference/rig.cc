#include "test/fs/reference/rig.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/env/thread.h"
#include "fs/core.h"
#include "test/fs/reference/image.h"
#include "test/fs/reference/must.h"
#include "test/fs/reference/tree.h"

namespace tierfs::test {
namespace {

using std::chrono_literals::operator""ms;
using std::chrono_literals::operator""s;

std::filesystem::path Made(const std::filesystem::path& dir, mode_t mode = 0700) {
  std::filesystem::create_directory(dir);
  std::filesystem::permissions(dir, static_cast<std::filesystem::perms>(mode));
  return dir;
}

}  // namespace

Rig::Rig(BackingOn backing_on)
    : options_{.backing = Made((backing_on == BackingOn::kDisk ? on_disk_ : in_memory_) / "backing", 0755),
               .state = Made(on_disk_ / "state"),
               .tiers = {{"ram", {{Made(ram_dir()), uint64_t{4} * kSegment}}},
                         {"disk", {{Made(disk_dir()), uint64_t{8} * kSegment}}}},
               .io_engine = tiers::IoEngine::kPosix,
               .placement = {.flush = placement::FlushTrigger::kExit,
                             .flush_interval = 10ms,
                             .revalidate_after = 50ms,
                             .publish_open_after = 600s,
                             .pass_on_for = 600s,
                             .first_retry_after = 2ms,
                             .landing_threads = 4,
                             .organize_every = 10ms},
               .segment_bytes = kSegment,
               .cached_inodes = 8,
               .boot_id = "boot"},
      backing_(options_.backing) {
  Made(spare_dir());
}

void Rig::AddRule(std::string_view pattern, placement::Rule rule) {
  rule.match = Must(placement::Pattern::Parse(pattern));
  settings().rules.push_back(std::move(rule));
}

void Rig::PackTiers(placement::Packing packing) {
  for (fs::TierOptions& tier : options_.tiers) tier.packing = packing;
  settings().organize_every = std::chrono::microseconds(200);
}

void Rig::PackAll() {
  // What was prefetched is not packed until it is read, so there may always be more.
  constexpr int kMostWaits = 3;
  for (int waits = 0; waits < kMostWaits;) {
    const Instant next = volume_->core().engine.packer.PackSome();
    if (next == Instant::max()) return;
    if (next != Instant()) ++waits;
    SleepUntil(next);
  }
}

Result<> Rig::Start() {
  volume_ = TRY(fs::Volume::Open(options_));
  files_ = std::make_unique<CoreDriver>(volume_->file_system());
  return {};
}

void Rig::Stop() {
  files_.reset();
  volume_.reset();
}

Result<> Rig::Kill() {
  const std::vector<std::filesystem::path> dirs{options_.state, ram_dir(), disk_dir()};
  const std::vector<Image> images = Camera().Capture(dirs);
  Stop();
  for (size_t i = 0; i < dirs.size(); ++i) TRY(Restore(images[i], dirs[i]));
  return {};
}

Result<> Rig::Reboot() {
  TRY(Kill());
  EmptyDirectory(ram_dir());
  options_.boot_id += " again";
  return {};
}

Result<> Rig::Drain(const std::string& path) {
  const Instant deadline = Clock::Now() + 30s;
  std::vector<fs::Problem> open;
  const auto in_time = [&](const fs::FlushProgress&) { return Clock::Now() < deadline; };
  const fs::FlushOutcome outcome = TRY(volume_->Flush({.paths = {path}, .timeout = 5s}, in_time, &open));
  if (outcome.landed) return {};
  const std::vector<fs::Problem> problems = volume_->Status().problems;
  return Explained(problems.empty() && !open.empty() ? ETXTBSY : EIO,
                   fmt::format("{} files did not land\n{}{}", outcome.progress.files_left, Describe(problems),
                               Describe(open)));
}

Result<> Rig::Finish() {
  volume_->ReleaseAll();
  TRY(Drain());
  TRY(volume_->Close());
  Stop();
  return {};
}

uint8_t PolicyNamed(std::string_view name) {
  const auto all = placement::AllPolicies();
  return std::ranges::find(all, name, &placement::Policy::name) - all.begin();
}

uint8_t EvictionNamed(std::string_view name) {
  const auto all = placement::AllEvictions();
  return std::ranges::find(all, name, &placement::Eviction::name) - all.begin();
}

std::string Describe(const std::vector<fs::Problem>& problems) {
  static constexpr std::array kKinds{"refused", "lost", "open", "notice", "device"};
  std::string lines;
  for (const fs::Problem& problem : problems) {
    lines += fmt::format("{} {}: {}\n", kKinds.at(static_cast<size_t>(problem.kind)), Quoted(problem.path),
                         problem.message);
  }
  return lines;
}

}  // namespace tierfs::test

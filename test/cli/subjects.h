#pragma once

#include "cli/report/history/subject.h"

namespace tierfs::insight {

// Markup, quotes, a terminal escape, a line end, a mark that reverses text, and a byte that is not UTF-8.
inline constexpr std::string_view kOddName =
    "<img src=x onerror=alert(1)>\"'&amp;\\\x1b[2J\n\xE2\x80\xAE\xff\u00e9";  // NOLINT(misc-misleading-bidirectional)
inline constexpr std::string_view kOddNameShown =
    "<img src=x onerror=alert(1)>\"'&amp;\\\\x1b[2J\\n\\xe2\\x80\\xae\\xff\u00e9";

// A job of 100 s that wrote 1 GiB to a RAM tier, and never waited.
inline Subject QuietRun() {
  using namespace std::chrono_literals;
  Subject subject{.mountpoint = "/tmp/fast",
                  .backing = "/lustre/me",
                  .volume = {.tiers = {{.name = "ram", .capacity_bytes = 4 * kGiB, .used_bytes = kGiB}}},
                  .record = {.nodes = 1, .age = 100s, .totals = {.written_bytes = kGiB}},
                  .run = Run{.command = {"./job"}, .job_time = 100s, .landed = true}};
  History& history = subject.record.history;
  history.tiers = {{.name = "ram", .in_memory = true, .capacity_bytes = 4 * kGiB, .peak_bytes = kGiB}};
  history.Extend(100s, {.written_bytes = kGiB / 100, .tiers = {{kGiB, 0}}});
  return subject;
}

// Every name that it has is kOddName.
inline Subject OddRun() {
  Subject subject = QuietRun();
  const std::string name(kOddName);
  subject.mountpoint = subject.backing = subject.volume.tiers[0].name = name;
  subject.record.history.tiers[0].name = name;
  subject.record.history.tiers[0].full = subject.record.age;
  subject.run->command = subject.problems = {name};
  subject.volume.problem_count = 1;
  subject.record.files = {
      {.path = name, .size = kMiB, .tiers = std::vector<uint8_t>(meter::FileUse::kCells, 1)}};
  subject.record.directories = {{}, {.path = name}};
  subject.record.outward_links = {{name, name}};
  subject.record.files[0].use.Add(true, 0, kMiB);
  return subject;
}

}  // namespace tierfs::insight

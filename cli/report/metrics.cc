#include <fmt/core.h>

#include "base/text.h"
#include "cli/report/views.h"
#include "cli/report/words.h"

namespace tierfs::insight {
namespace {

// The format would let control characters through, and the output may go to a terminal.
std::string Label(std::string_view name, std::string_view bytes) {
  std::string label = fmt::format("{}=\"", name);
  for (const char byte : Printable(bytes)) {
    if (byte == '"' || byte == '\\') label += '\\';
    label += byte;
  }
  return label + '"';
}

class Exposition {
 public:
  explicit Exposition(std::string_view mountpoint) : mountpoint_(Label("mountpoint", mountpoint)) {}

  // The samples that follow are of this metric. It is a counter if its name says so.
  void Begin(std::string_view name, std::string_view help) {
    name_ = name;
    text_ += fmt::format("# HELP tierfs_{0} {1}\n# TYPE tierfs_{0} {2}\n", name, help,
                         name.ends_with("_total") ? "counter" : "gauge");
  }
  void Sample(const std::string& labels, auto value) {
    text_ +=
        fmt::format("tierfs_{}{{{}{}{}}} {}\n", name_, mountpoint_, labels.empty() ? "" : ",", labels, value);
  }
  void Add(std::string_view name, auto value, std::string_view help) {
    Begin(name, help);
    Sample("", value);
  }

  [[nodiscard]] const std::string& text() const { return text_; }

 private:
  const std::string mountpoint_;
  std::string_view name_;
  std::string text_;
};

void ExposePrograms(Exposition& out, const Record& record) {
  out.Add("uptime_seconds", Seconds(record.age), "Time since the mount began.");
  out.Add("requests_total", record.totals.requests, "Requests that programs waited for.");
  out.Add("read_bytes_total", record.totals.read_bytes, "Read by programs, past the kernel's cache.");
  out.Add("written_bytes_total", record.totals.written_bytes, "Written by programs.");
  out.Begin("blocked_seconds_total", "Wall time in which a request had no answer, summed over the nodes.");
  for (const CauseWords& words : kCauseWords)
    out.Sample(Label("cause", words.key), Seconds(record.totals.blocked[words.cause]));
}

void ExposeBacklog(Exposition& out, const Subject& subject) {
  const fs::VolumeStatus& volume = subject.volume;
  out.Add("dirty_bytes", volume.dirty_bytes, "Data that has not landed.");
  out.Add("pending_files", volume.pending_files, "Files and directories with changes that have not landed.");
  out.Add("pending_pipelines", volume.pending_pipelines, "Pipelines that are running or waiting to.");
  out.Add("scratch_bytes", volume.scratch_bytes, "Data in the tiers that is not to land.");
  out.Add("held_removals", volume.held_removals, "Removals that wait behind refused or lost files.");
  out.Add("problems", volume.problem_count, "Problems that tierfs status lists.");
  if (const std::optional<Duration> time = TimeToDrain(subject))
    out.Add("drain_seconds", Seconds(*time), "Estimated time for the dirty data to land.");
}

void ExposeTraffic(Exposition& out, const fs::VolumeStatus& volume) {
  out.Add("backing_read_bytes_total", volume.backing_read_bytes, "Fetched from the backing directory.");
  out.Add("backing_written_bytes_total", volume.backing_written_bytes, "Landed in the backing directory.");
  out.Add("backing_requests_total", volume.backing_requests,
          "Calls to the backing directory other than reads and writes.");
  out.Add("hit_bytes_total", volume.hit_bytes, "Reads that a tier served.");
  out.Add("miss_bytes_total", volume.miss_bytes, "Reads that waited for the backing directory.");
  out.Add("promoted_bytes_total", volume.promoted_bytes, "Moved to a faster tier.");
  out.Add("demoted_bytes_total", volume.demoted_bytes, "Moved to a slower tier.");
  out.Add("prefetch_fetched_bytes_total", volume.prefetch.fetched_bytes, "Fetched ahead of need.");
  out.Add("prefetch_used_bytes_total", volume.prefetch.used_bytes, "Fetched ahead, and then read.");
  out.Add("prefetch_wasted_bytes_total", volume.prefetch.wasted_bytes, "Fetched ahead, and dropped unread.");
}

void ExposeTiers(Exposition& out, const fs::VolumeStatus& volume) {
  using Tier = fs::TierStatus;
  const auto add = [&](std::string_view name, uint64_t Tier::* field, std::string_view help) {
    out.Begin(name, help);
    if (volume.nodes.empty()) {
      for (const Tier& tier : volume.tiers) out.Sample(Label("tier", tier.name), tier.*field);
    }
    for (size_t rank = 0; rank < volume.nodes.size(); ++rank) {
      for (const Tier& tier : volume.nodes[rank].tiers)
        out.Sample(fmt::format("rank=\"{}\",{}", rank, Label("tier", tier.name)), tier.*field);
    }
  };
  add("tier_capacity_bytes", &Tier::capacity_bytes, "The size of a tier.");
  add("tier_used_bytes", &Tier::used_bytes, "Room in use in a tier.");
  add("tier_dirty_bytes", &Tier::dirty_bytes, "Data in a tier that has not landed, scratch included.");
  add("tier_pinned_bytes", &Tier::pinned_bytes, "Room that pinned files take in a tier.");
  add("tier_compression_saved_bytes", &Tier::compression_saved_bytes,
      "Room that compression saves in a tier.");
  add("tier_dedup_saved_bytes", &Tier::dedup_saved_bytes, "Room that deduplication saves in a tier.");
  add("tier_read_bytes_total", &Tier::read_bytes, "Read from a tier.");
  add("tier_written_bytes_total", &Tier::written_bytes, "Written to a tier.");
}

}  // namespace

std::string Metrics(const Subject& subject) {
  Exposition out(subject.mountpoint);
  out.Begin("mount_info", "Always 1. The labels describe the mount.");
  out.Sample(Label("backing", subject.backing), 1);
  out.Add("nodes", subject.record.nodes, "Nodes that share the mount.");
  ExposePrograms(out, subject.record);
  ExposeBacklog(out, subject);
  ExposeTraffic(out, subject.volume);
  ExposeTiers(out, subject.volume);
  return out.text();
}

}  // namespace tierfs::insight

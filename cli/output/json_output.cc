#include "cli/output/json_output.h"

#include <fmt/core.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "cli/config/values.h"
#include "cli/output/text_output.h"
#include "cli/report/history/subject.h"
#include "tools/simulator/comparison.h"

namespace tierfs::cli {
namespace {

using Json = nlohmann::ordered_json;

void SetPath(Json& object, const std::string& field, std::string_view path) {
  object[field] = ValidUtf8(path);
  if (IsUtf8(path)) return;
  std::string hex;
  for (const char byte : path) hex += fmt::format("{:02x}", static_cast<unsigned char>(byte));
  object[field + "_hex"] = hex;
}

std::string Dump(const Json& json) { return json.dump(/*indent=*/-1, ' ', /*ensure_ascii=*/true); }

// Adds a list to an object one item at a time, since a tree of millions would take gigabytes.
template <typename Item>
std::string DumpWithList(const Json& object, std::string_view field, const std::vector<Item>& items,
                         const auto& to_json) {
  std::string text = Dump(object);
  text.pop_back();
  text += fmt::format(",\"{}\":[", field);
  for (const Item& item : items) text += (&item == items.data() ? "" : ",") + Dump(to_json(item));
  return text + "]}";
}

Json ListOf(const auto& items, const auto& to_json) {
  Json list = Json::array();
  for (const auto& item : items) list.push_back(to_json(item));
  return list;
}

Json NameOrNull(const std::string& name) { return name.empty() ? Json() : Json(ValidUtf8(name)); }

Json PlacesJson(std::span<const uint64_t> tier_bytes, std::span<const std::string> tier_names) {
  Json json = Json::object();
  for (size_t tier = 0; tier < tier_names.size(); ++tier)
    json[ValidUtf8(tier_names[tier])] = tier < tier_bytes.size() ? tier_bytes[tier] : 0;
  return json;
}

Json DeviceJson(const fs::DeviceStatus& device) {
  Json json;
  SetPath(json, "dir", device.dir.native());
  json["capacity_bytes"] = device.capacity_bytes;
  json["used_bytes"] = device.used_bytes;
  json["latency_seconds"] = static_cast<double>(device.latency_ns) / 1e9;
  json["read_bytes_per_second"] = device.read_bytes_per_second;
  json["write_bytes_per_second"] = device.write_bytes_per_second;
  return json;
}

void SetMeasurements(Json& json, const MeasuredFolder& folder) {
  const tiers::Profile& profile = folder.profile;
  SetPath(json, "dir", folder.dir.native());
  json["in_memory"] = profile.in_memory;
  json["direct_io"] = profile.direct;
  json["read_latency_seconds"] = profile.read.latency_seconds;
  json["read_bytes_per_second"] = static_cast<uint64_t>(profile.read.bytes_per_second);
  json["write_latency_seconds"] = profile.write.latency_seconds;
  json["write_bytes_per_second"] = static_cast<uint64_t>(profile.write.bytes_per_second);
}

void SetTraffic(Json& json, const fs::VolumeStatus& volume) {
  const std::optional<double> ratio = insight::HitRatio(volume);
  json["hit_bytes"] = volume.hit_bytes;
  json["miss_bytes"] = volume.miss_bytes;
  json["hit_ratio"] = ratio ? Json(*ratio) : Json();
  json["promoted_bytes"] = volume.promoted_bytes;
  json["demoted_bytes"] = volume.demoted_bytes;
  json["preload"] = {{"read_bytes", volume.preload.read_bytes},
                     {"written_bytes", volume.preload.written_bytes}};
  json["prefetch"] = {{"fetched_bytes", volume.prefetch.fetched_bytes},
                      {"used_bytes", volume.prefetch.used_bytes},
                      {"wasted_bytes", volume.prefetch.wasted_bytes},
                      {"dropped_events", volume.prefetch.dropped_events}};
}

Json TierJson(const fs::TierStatus& tier) {
  Json json = {{"name", ValidUtf8(tier.name)},      {"capacity_bytes", tier.capacity_bytes},
               {"used_bytes", tier.used_bytes},     {"dirty_bytes", tier.dirty_bytes},
               {"read_bytes", tier.read_bytes},     {"written_bytes", tier.written_bytes},
               {"pinned_bytes", tier.pinned_bytes}, {"in_memory", tier.in_memory}};
  json["compression_saved_bytes"] = tier.compression_saved_bytes;
  json["dedup_saved_bytes"] = tier.dedup_saved_bytes;
  SetPath(json, "dir", tier.dir.native());
  json["devices"] = ListOf(tier.devices, DeviceJson);
  return json;
}

Json NodeJson(size_t rank, const fs::NodeStatus& node) {
  return {{"rank", rank},
          {"host", ValidUtf8(node.host)},
          {"pid", node.pid},
          {"dirty_bytes", node.dirty_bytes},
          {"borrowed_bytes", node.borrowed_bytes},
          {"sent_messages", node.sent_messages},
          {"sent_bytes", node.sent_bytes},
          {"tiers", ListOf(node.tiers, TierJson)}};
}

Json ProblemJson(const fs::Problem& problem) {
  Json json = {{"kind", NameOf(problem.kind)}};
  SetPath(json, "path", problem.path);
  json["message"] = ValidUtf8(problem.message);
  return json;
}

// A bandwidth without limit is null.
Json SpeedJson(tiers::Speed speed) {
  return {{"latency_seconds", speed.latency_seconds}, {"bytes_per_second", speed.bytes_per_second}};
}

Json ReportJson(const simulator::Report& report) {
  Json json = {
      {"requests", report.requests()},
      {"misses", report.misses},
      {"seconds", report.seconds()},
      {"reads", report.reads},
      {"writes", report.writes},
      {"job_seconds", report.job_seconds},
      {"drain_seconds", report.drain_seconds},
      {"waiting_seconds", report.waiting_seconds},
      {"tiers", Json::array()},
      {"backing",
       {{"read_bytes", report.backing_read_bytes}, {"written_bytes", report.backing_written_bytes}}},
      {"promoted_bytes", report.promoted_bytes},
      {"demoted_bytes", report.demoted_bytes},
      {"prefetch",
       {{"fetched_bytes", report.prefetched_bytes}, {"used_bytes", report.prefetched_and_read_bytes}}}};
  for (const simulator::TierReport& tier : report.tiers) {
    json["tiers"].push_back({{"name", tier.name},
                             {"capacity_bytes", tier.capacity_bytes},
                             {"peak_bytes", tier.peak_bytes},
                             {"hits", tier.hits},
                             {"read_bytes", tier.read_bytes},
                             {"written_bytes", tier.written_bytes}});
  }
  return json;
}

}  // namespace

std::string StatusJson(const DaemonStatus& status) {
  const fs::VolumeStatus& volume = status.volume;
  Json json = {{"pid", status.pid},
               {"io_engine", NameOf(volume.io_engine)},
               {"dirty_bytes", volume.dirty_bytes},
               {"scratch_bytes", volume.scratch_bytes},
               {"pending_files", volume.pending_files},
               {"pending_pipelines", volume.pending_pipelines},
               {"held_removals", volume.held_removals},
               {"held_bytes", volume.held_bytes},
               {"error_count", volume.problem_count},
               {"errors", ListOf(volume.problems, ProblemJson)},
               {"tiers", ListOf(volume.tiers, TierJson)},
               {"backing",
                {{"read_bytes", volume.backing_read_bytes},
                 {"written_bytes", volume.backing_written_bytes},
                 {"requests", volume.backing_requests}}}};
  if (!volume.nodes.empty()) json["rank"] = volume.rank;
  for (size_t rank = 0; rank < volume.nodes.size(); ++rank)
    json["nodes"].push_back(NodeJson(rank, volume.nodes[rank]));
  SetTraffic(json, volume);
  SetPath(json["backing"], "path", status.backing);
  SetPath(json, "mountpoint", status.mountpoint);
  SetPath(json, "state", status.state);
  return Dump(json);
}

std::string LocationJson(const fs::FileLocation& file, std::span<const std::string> tier_names) {
  Json json;
  SetPath(json, "path", file.path);
  json["size"] = file.size;
  json["dirty_bytes"] = file.dirty_bytes;
  json["tiers"] = PlacesJson(file.tier_bytes, tier_names);
  json["mode"] = NameOf(file.mode);
  json["policy"] = ValidUtf8(file.policy);
  json["pin"] = NameOrNull(file.pinned_to);
  json["rules"] = ListOf(file.rules, ValidUtf8);
  for (const fs::NodeShare& node : file.nodes)
    json["nodes"].push_back({{"rank", node.rank}, {"host", ValidUtf8(node.host)}, {"bytes", node.bytes}});
  return Dump(json);
}

std::string HeatmapJson(const fs::FileHeat& file) {
  Json json;
  SetPath(json, "path", file.path);
  json["size"] = file.size;
  return DumpWithList(json, "segments", file.segments, [](const fs::FileHeat::Segment& segment) {
    return Json{{"offset", segment.offset},
                {"length", segment.length},
                {"score", segment.score},
                {"tier", NameOrNull(segment.tier)},
                {"references", segment.references},
                {"predecessor", segment.predecessor < 0 ? Json() : Json(segment.predecessor)}};
  });
}

std::string RankingJson(const Ranking& ranking) {
  Json json;
  SetPath(json, "path", ranking.path);
  return DumpWithList(json, "files", ranking.files, [&](const RankedFile& file) {
    Json entry;
    SetPath(entry, "path", file.path);
    entry["size"] = file.size;
    entry["score"] = file.score;
    entry["tiers"] = PlacesJson(file.tier_bytes, ranking.tier_names);
    return entry;
  });
}

std::string ProposalJson(const Proposal& proposal) {
  Json json = {{"tiers", Json::array()}, {"backing", nullptr}, {"config", ProposalToml(proposal)}};
  for (const ProposedTier& tier : proposal.tiers) {
    Json entry = {{"name", tier.name}, {"capacity_bytes", tier.capacity_bytes}};
    SetMeasurements(entry, tier.folder);
    json["tiers"].push_back(std::move(entry));
  }
  if (proposal.backing) SetMeasurements(json["backing"], *proposal.backing);
  return Dump(json);
}

std::string EmulatorJson(const fs::emulator::Status& status, const fs::emulator::Options& options) {
  Json json = {{"pid", getpid()},
               {"device", status.type.name},
               {"links", options.hardware.backing.links},
               {"slowdown", options.hardware.slowdown},
               {"read", SpeedJson(status.read)},
               {"write", SpeedJson(status.write)},
               {"capacity_bytes", status.type.capacity_bytes},
               {"used_bytes", status.used_bytes},
               {"requests", status.requests},
               {"changes", status.changes},
               {"read_bytes", status.read_bytes},
               {"written_bytes", status.written_bytes},
               {"warning", status.shortfall ? Json(*status.shortfall) : Json()}};
  SetPath(json, "dir", options.dir.native());
  SetPath(json, "mountpoint", options.mountpoint.native());
  return Dump(json);
}

std::string SimulationJson(const simulator::Report& report) { return Dump(ReportJson(report)); }

std::string ComparisonJson(const simulator::Comparison& comparison) {
  Json json = {{"footprint_bytes", comparison.footprint_bytes},
               {"ample_seconds", comparison.ample_seconds},
               {"enough_bytes", comparison.enough_bytes},
               {"enough_seconds", comparison.enough_seconds},
               {"runs", Json::array()}};
  for (const simulator::Comparison::Series& series : comparison.series) {
    for (size_t at = 0; at < comparison.sizes.size(); ++at) {
      Json run = {
          {"policy", series.policy}, {"eviction", series.eviction}, {"size_bytes", comparison.sizes[at]}};
      run.update(ReportJson(series.reports[at]));
      json["runs"].push_back(std::move(run));
    }
  }
  return Dump(json);
}

}  // namespace tierfs::cli

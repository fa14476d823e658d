#include "cli/control/protocol.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "cli/errors.h"

using Packed = nlohmann::json;

template <>
struct nlohmann::adl_serializer<tierfs::Duration> {
  static void to_json(Packed& json, tierfs::Duration duration) { json = duration.count(); }
  static void from_json(const Packed& json, tierfs::Duration& duration) {
    constexpr int64_t kLongest = int64_t{1} << 62U;  // The clock can add it.
    duration = tierfs::Duration(std::clamp<int64_t>(json.get<int64_t>(), 0, kLongest));
  }
};

template <>
struct nlohmann::adl_serializer<tierfs::cli::StatusRequest> {
  static void to_json(Packed& json, tierfs::cli::StatusRequest /*request*/) { json = Packed::object(); }
  static void from_json(const Packed& /*json*/, tierfs::cli::StatusRequest& /*request*/) {}
};

// A list, since there may be millions. The score goes as its bits, and comes back finite and not negative.
template <>
struct nlohmann::adl_serializer<tierfs::fs::FileHeat::Segment> {
  using Segment = tierfs::fs::FileHeat::Segment;
  static void to_json(Packed& json, const Segment& segment) {
    json = Packed::array({segment.offset, segment.length, std::bit_cast<uint64_t>(segment.score),
                          segment.references, segment.tier, segment.predecessor});
  }
  static void from_json(const Packed& json, Segment& segment) {
    uint64_t bits = 0;
    size_t position = 0;
    const auto read = [&](auto&... fields) { (json.at(position++).get_to(fields), ...); };
    read(segment.offset, segment.length, bits, segment.references, segment.tier, segment.predecessor);
    const auto score = std::bit_cast<double>(bits);
    segment.score = std::isfinite(score) && score > 0 ? score : 0;
  }
};

namespace tierfs {

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Error, code, context, explained)

namespace fs {

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Problem, kind, path, message)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(DeviceStatus, dir, capacity_bytes, used_bytes, latency_ns,
                                   read_bytes_per_second, write_bytes_per_second)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(PreloadStatus, read_bytes, written_bytes)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(PrefetchStatus, fetched_bytes, used_bytes, wasted_bytes, dropped_events)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(TierStatus, name, dir, in_memory, capacity_bytes, used_bytes, dirty_bytes,
                                   read_bytes, written_bytes, pinned_bytes, devices, compression_saved_bytes,
                                   dedup_saved_bytes)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(NodeStatus, host, pid, tiers, dirty_bytes, borrowed_bytes, sent_messages,
                                   sent_bytes)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(NodeShare, rank, host, bytes)
// Types with defaults have fields that an older daemon does not send.
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE_WITH_DEFAULT(VolumeStatus, io_engine, tiers, dirty_bytes, pending_files,
                                                backing_read_bytes, backing_written_bytes, backing_requests,
                                                held_removals, held_bytes, problems, problem_count,
                                                scratch_bytes, hit_bytes, miss_bytes, promoted_bytes,
                                                demoted_bytes, prefetch, preload, nodes, rank,
                                                pending_pipelines)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(FileLocation, path, size, dirty_bytes, tier_bytes, mode, policy, pinned_to,
                                   rules, nodes)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(FileHeat, path, size, segments)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(FlushRequest, paths, timeout, removals_first, discard_lost, declares)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(FlushProgress, bytes_left, files_left, bytes_landed)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(StageRequest, action, paths, tier)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(StageProgress, files_left, bytes_left, bytes_done)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(StageOutcome, files, bytes, whole, remarks)

}  // namespace fs

namespace meter {

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Blocked, by_cause)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE_WITH_DEFAULT(Totals, requests, read_bytes, written_bytes, blocked,
                                                cached_opens, cached_bytes)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Work, requests, read_bytes, written_bytes, blocked, looking)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(FileUse, file, cell_bytes, read, written)

}  // namespace meter

namespace insight {

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(TierHistory, name, in_memory, capacity_bytes, peak_bytes, full, squeezed,
                                   used_bytes, dirty_bytes)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE_WITH_DEFAULT(History, step, length, read_bytes, written_bytes,
                                                fetched_bytes, landed_bytes, blocked_ns, requests,
                                                backing_requests, tiers)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(HotFile, use, path, removed, size, tiers)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Choices, lands_at_exit, writes_through, syncs_to_backing, limits_dirty,
                                   prefetches)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(BusyDirectory, path, work, trusted)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(OutwardLink, path, target)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE_WITH_DEFAULT(Record, nodes, age, totals, landing_bytes_per_second, choices,
                                                history, files, directories, outward_links)

}  // namespace insight

namespace cli {

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(WhereRequest, path)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(UnmountRequest, drain, busy_patience, gives_up)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(DaemonStatus, pid, backing, mountpoint, state, ending, volume)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Locations, tier_names, files, last)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(HeatRequest, path)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(HeatBatch, parts, last)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(InsightRequest, detail)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Insight, status, record)

}  // namespace cli
}  // namespace tierfs

template <>
struct nlohmann::adl_serializer<tierfs::cli::DrainReport> {
  static void EachField(auto& report, const auto& required, const auto& optional) {
    required("landed", report.landed);
    required("fate", report.fate);
    required("volume", report.volume);
    required("kept", report.kept);
    required("holders", report.holders);
    required("record", report.record);
    required("failed_pipelines", report.failed_pipelines);
    // An older daemon sends none of these, and its mount must still be ended.
    optional("dropped_scratch_bytes", report.dropped_scratch_bytes);
    optional("busy_time", report.busy_time);
    optional("refusal", report.refusal);
  }
  static void to_json(Packed& json, const tierfs::cli::DrainReport& report) {
    const auto write = [&](const char* key, const auto& field) { json[key] = field; };
    EachField(report, write, write);
  }
  static void from_json(const Packed& json, tierfs::cli::DrainReport& report) {
    const auto read = [&](const char* key, auto& field) { json.at(key).get_to(field); };
    EachField(report, read, [&](const char* key, auto& field) {
      if (json.contains(key)) read(key, field);
    });
  }
};

namespace tierfs::cli {
namespace {

// Raise it when a message changes its meaning. Add new messages at the end of their variant.
constexpr int kVersion = 4;

Error Malformed() {
  return Fail(EPROTO,
              "the control socket carried a message that makes no sense; use the tierfs that made the mount");
}

// Stops the parser, which recurses, before nesting exhausts the stack. No message holds a fraction.
class ShapeCheck final : public Packed::json_sax_t {
 public:
  bool null() override { return false; }
  bool boolean(bool /*value*/) override { return true; }
  bool number_integer(int64_t /*value*/) override { return true; }
  bool number_unsigned(uint64_t /*value*/) override { return true; }
  bool number_float(double /*value*/, const std::string& /*text*/) override { return false; }
  bool string(std::string& /*value*/) override { return true; }
  bool binary(Packed::binary_t& /*value*/) override { return false; }
  bool key(std::string& /*value*/) override { return true; }
  bool start_object(size_t /*size*/) override { return ++depth_ <= kDeepest; }
  bool start_array(size_t /*size*/) override { return ++depth_ <= kDeepest; }
  bool end_object() override { return --depth_ >= 0; }
  bool end_array() override { return --depth_ >= 0; }
  bool parse_error(size_t /*position*/, const std::string& /*token*/,
                   const Packed::exception& /*error*/) override {
    return false;
  }

 private:
  static constexpr int kDeepest = 10;
  int depth_ = 0;
};

template <typename Message>
std::string EncodeFrame(const Message& message) {
  Packed json = {{"version", kVersion}, {"type", message.index()}};
  std::visit([&](const auto& body) { json["body"] = body; }, message);
  std::string frame(kFrameHeaderBytes, '\0');
  Packed::to_msgpack(json, frame);
  const size_t size = frame.size() - kFrameHeaderBytes;
  for (size_t byte = 0; byte < kFrameHeaderBytes; ++byte) frame[byte] = static_cast<char>(size >> (8 * byte));
  return frame;
}

template <typename Message, size_t Index = 0>
Result<Message> BodyAs(size_t type, const Packed& body) {
  if constexpr (Index == std::variant_size_v<Message>) {
    return Malformed();
  } else {
    if (type == Index) return Message(body.get<std::variant_alternative_t<Index, Message>>());
    return BodyAs<Message, Index + 1>(type, body);
  }
}

template <typename Message>
Result<Message> DecodePayload(std::string_view payload) {
  try {
    ShapeCheck check;
    if (!Packed::sax_parse(payload, &check, Packed::input_format_t::msgpack)) return Malformed();
    const Packed json = Packed::from_msgpack(payload);
    if (json.at("version") != kVersion) return Malformed();
    return BodyAs<Message>(json.at("type").get<size_t>(), json.at("body"));
  } catch (const Packed::exception&) {
    return Malformed();
  }
}

bool StaysInside(std::string_view path) {
  const auto is_name = [](std::string_view name) {
    return !name.empty() && name != "." && name != ".." && name.find('\0') == std::string_view::npos;
  };
  return path.empty() || std::ranges::all_of(Split(path, '/'), is_name);
}

bool IsSound(const StatusRequest& /*request*/) { return true; }
bool IsSound(const WhereRequest& request) { return StaysInside(request.path); }
bool IsSound(const fs::FlushRequest& request) { return std::ranges::all_of(request.paths, StaysInside); }
bool IsSound(const UnmountRequest& request) { return request.drain.paths == fs::FlushRequest().paths; }
bool IsSound(const HeatRequest& request) { return StaysInside(request.path); }
bool IsSound(const InsightRequest& request) { return request.detail <= insight::Detail::kWhole; }
bool IsSound(const fs::StageRequest& request) {
  return request.action <= fs::StageRequest::Action::kUnpin &&
         std::ranges::all_of(request.paths, StaysInside);
}

}  // namespace

std::string Encode(const Request& request) { return EncodeFrame(request); }

std::string Encode(const Reply& reply) { return EncodeFrame(reply); }

Result<size_t> DecodePayloadSize(std::string_view header) {
  if (header.size() != kFrameHeaderBytes) return Malformed();
  size_t size = 0;
  for (size_t byte = 0; byte < kFrameHeaderBytes; ++byte) {
    size |= size_t{static_cast<unsigned char>(header[byte])} << (8 * byte);
  }
  if (size > kLargestPayloadBytes) return Malformed();
  return size;
}

Result<Request> DecodeRequest(std::string_view payload) {
  Request request = TRY(DecodePayload<Request>(payload));
  if (!std::visit([](const auto& body) { return IsSound(body); }, request)) return Malformed();
  return request;
}

Result<Reply> DecodeReply(std::string_view payload) { return DecodePayload<Reply>(payload); }

}  // namespace tierfs::cli

#include "cli/control/protocol.h"

#include <algorithm>
#include <cmath>

#include "base/text.h"
#include "cli/control/record_fields.h"
#include "cli/errors.h"
#include "fs/admin/status_fields.h"
#include "net/wire.h"

// NOLINTBEGIN(misc-use-internal-linkage): the codec would not find its lists in an unnamed namespace.
namespace tierfs::fs {

void Fields(auto& io, NodeShare& it) { io(it.rank, it.host, it.bytes); }
void Fields(auto& io, FileLocation& it) {
  io(it.path, it.size, it.dirty_bytes, it.tier_bytes, it.mode, it.policy, it.pinned_to, it.rules, it.nodes);
}
void Fields(auto& io, FileHeat& it) { io(it.path, it.size, it.segments); }
void Fields(auto& io, FlushRequest& it) {
  io(it.paths, it.timeout, it.removals_first, it.discard_lost, it.declares);
}
void Fields(auto& io, StageRequest& it) { io(it.action, it.paths, it.tier); }
void Fields(auto& io, StageOutcome& it) { io(it.files, it.bytes, it.whole, it.remarks); }

}  // namespace tierfs::fs

namespace tierfs::cli {

void Fields(auto& /*io*/, StatusRequest& /*it*/) {}
void Fields(auto& io, WhereRequest& it) { io(it.path); }
void Fields(auto& io, UnmountRequest& it) { io(it.drain, it.busy_patience, it.gives_up); }
void Fields(auto& io, HeatRequest& it) { io(it.path); }
void Fields(auto& io, DaemonStatus& it) {
  io(it.pid, it.backing, it.mountpoint, it.state, it.ending, it.volume);
}
void Fields(auto& io, Insight& it) { io(it.status, it.record); }
void Fields(auto& io, Locations& it) { io(it.tier_names, it.files, it.last); }
void Fields(auto& io, HeatBatch& it) { io(it.parts, it.last); }
void Fields(auto& io, DrainReport& it) {
  io(it.landed, it.fate, it.volume, it.kept, it.holders, it.record, it.failed_pipelines,
     it.dropped_scratch_bytes, it.busy_time, it.refusal);
}
// NOLINTEND(misc-use-internal-linkage)

namespace {

// Raise it when the fields of a message change, or their meaning.
constexpr uint32_t kVersion = 5;

Error Malformed() {
  return Fail(EPROTO,
              "the control socket carried a message that makes no sense; use the tierfs that made the mount");
}

std::string EncodeFrame(const auto& message) {
  // A string travels as its length and its bytes, which is a frame.
  return cluster::Pack(cluster::Pack(kVersion, message));
}

template <typename Message>
Result<Message> DecodePayload(std::string_view payload) {
  uint32_t version = 0;
  Message message;
  if (!cluster::Unpack(payload, version, message) || version != kVersion) return Malformed();
  return message;
}

// So that the clock can add it.
void Bound(Duration& wait) { wait = std::clamp(wait, Duration(), Duration(int64_t{1} << 62U)); }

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
  uint32_t size = 0;
  if (!cluster::Unpack(header, size) || size > kLargestPayloadBytes) return Malformed();
  return size;
}

Result<Request> DecodeRequest(std::string_view payload) {
  Request request = TRY(DecodePayload<Request>(payload));
  if (!std::visit([](const auto& body) { return IsSound(body); }, request)) return Malformed();
  if (auto* flush = std::get_if<fs::FlushRequest>(&request)) Bound(flush->timeout);
  if (auto* unmount = std::get_if<UnmountRequest>(&request)) {
    Bound(unmount->drain.timeout);
    Bound(unmount->busy_patience);
  }
  return request;
}

Result<Reply> DecodeReply(std::string_view payload) {
  Reply reply = TRY(DecodePayload<Reply>(payload));
  if (auto* batch = std::get_if<HeatBatch>(&reply)) {
    for (fs::FileHeat& part : batch->parts) {
      for (fs::FileHeat::Segment& it : part.segments)
        it.score = std::isfinite(it.score) && it.score > 0 ? it.score : 0;
    }
  }
  return reply;
}

}  // namespace tierfs::cli

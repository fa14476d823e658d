// What arrives on the control socket, at either end.

#include <filesystem>

#include "cli/control/protocol.h"
#include "test/fuzz/fuzzer.h"

namespace tierfs::test {
namespace {

template <typename Message>
std::string PayloadOf(const Message& message) {
  const std::string frame = cli::Encode(message);
  const Result<size_t> size = cli::DecodePayloadSize(frame.substr(0, cli::kFrameHeaderBytes));
  Require(size.ok() && *size == frame.size() - cli::kFrameHeaderBytes, "a frame starts with its length");
  return frame.substr(cli::kFrameHeaderBytes);
}

template <typename Message>
void CheckDecoder(Result<Message> (*decode)(std::string_view), std::string_view input) {
  const Result<Message> message = decode(input);
  if (!message.ok()) return Require(message.code() == EPROTO, "nonsense is EPROTO");
  const std::string payload = PayloadOf(*message);
  const Result<Message> again = decode(payload);
  Require(again.ok() && PayloadOf(*again) == payload, "a message survives being sent on");
}

void CheckPath(const std::filesystem::path& path) {
  Require(path.is_relative() && std::count(path.begin(), path.end(), "..") == 0, "a path stays in the mount");
}

}  // namespace

void Fuzz(std::string_view input) {
  const Result<size_t> size = cli::DecodePayloadSize(input.substr(0, cli::kFrameHeaderBytes));
  Require(!size.ok() || *size <= cli::kLargestPayloadBytes, "a length is bounded");
  CheckDecoder(cli::DecodeReply, input);
  CheckDecoder(cli::DecodeRequest, input);
  const Result<cli::Request> request = cli::DecodeRequest(input);
  if (!request.ok()) return;
  if (const auto* where = std::get_if<cli::WhereRequest>(&*request)) CheckPath(where->path);
  if (const auto* flush = std::get_if<fs::FlushRequest>(&*request))
    std::ranges::for_each(flush->paths, CheckPath);
  if (const auto* heat = std::get_if<cli::HeatRequest>(&*request)) CheckPath(heat->path);
  if (const auto* stage = std::get_if<fs::StageRequest>(&*request)) {
    std::ranges::for_each(stage->paths, CheckPath);
    Require(stage->action <= fs::StageRequest::Action::kUnpin, "an action is a known one");
  }
}

std::vector<std::string> Samples() {
  const fs::VolumeStatus volume{.tiers = {{.name = "ram", .dir = "/dev/shm", .devices = {{}}}},
                                .problems = {{.path = "a"}}};
  const insight::Record record{.nodes = 1,
                               .history = {.read_bytes = {1}, .tiers = {{.name = "ram", .used_bytes = {1}}}},
                               .files = {{.path = "a", .tiers = {1}}}};
  std::vector<std::string> samples;
  for (const cli::Request& request : std::vector<cli::Request>{
           cli::StatusRequest{}, cli::WhereRequest{"a/b"}, fs::FlushRequest{.paths = {"", "a/.b"}},
           cli::UnmountRequest{}, cli::HeatRequest{"a"}, fs::StageRequest{.paths = {"a"}, .tier = "ram"},
           cli::InsightRequest{insight::Detail::kWhole}}) {
    samples.push_back(PayloadOf(request));
  }
  for (const cli::Reply& reply : std::vector<cli::Reply>{
           Error{EIO, "read"}, cli::DaemonStatus{.volume = volume}, fs::FlushProgress{1, 2, 3},
           cli::Locations{{"ram"}, {{.path = "a", .tier_bytes = {1}}}}, cli::DrainReport{.volume = volume},
           cli::HeatBatch{{{"a", 1, {{0, 1, 0.5, 1, "ram"}}}}}, fs::StageProgress{1, 2, 3},
           fs::StageOutcome{.remarks = {"a"}}, cli::Insight{.record = record}}) {
    samples.push_back(PayloadOf(reply));
  }
  return samples;
}

}  // namespace tierfs::test

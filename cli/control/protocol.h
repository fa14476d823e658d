#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "base/result.h"
#include "cli/report/history/record.h"
#include "fs/volume.h"

// What commands and the daemon say over the control socket. A connection carries one request and its
// replies. A frame is a length in four bytes, then a version and a message as net/wire.h encodes them.
// Nothing here does I/O.

namespace tierfs::cli {

// Answered by DaemonStatus.
struct StatusRequest {};

// Answered by Locations, until one is `last`.
struct WhereRequest {
  std::string path;
};

// Answered by fs::FlushProgress many times, then DrainReport. So is fs::FlushRequest.
struct UnmountRequest {
  fs::FlushRequest drain;
  Duration busy_patience{};  // How long to wait for those who use the mount.
  // For a job of many nodes: a mount that is in use is detached, and the daemons end even if data cannot
  // land.
  bool gives_up = false;
};

// Answered by HeatBatch, until one is `last`.
struct HeatRequest {
  std::string path;
};

// Answered by Insight.
struct InsightRequest {
  insight::Detail detail = insight::Detail::kBrief;
};

// An fs::StageRequest is answered by fs::StageProgress many times, then fs::StageOutcome.
using Request = std::variant<StatusRequest, WhereRequest, fs::FlushRequest, UnmountRequest, HeatRequest,
                             fs::StageRequest, InsightRequest>;

struct DaemonStatus {
  int64_t pid = 0;
  std::string backing;
  std::string mountpoint;  // Empty for a recovery.
  std::string state;
  bool ending = false;  // It has no mount, and exits when its drain is over.
  fs::VolumeStatus volume;
};

struct Insight {
  DaemonStatus status;
  insight::Record record;
};

struct Locations {
  std::vector<std::string> tier_names;  // May be empty if `files` is.
  std::vector<fs::FileLocation> files;
  bool last = false;
};

struct HeatBatch {
  std::vector<fs::FileHeat> parts;  // The segments of a large file come in several, one after another.
  bool last = false;
};

struct DrainReport {
  enum class Fate : uint8_t {
    kServing,  // The daemon goes on.
    kBusy,     // It goes on because the mount is in use.
    kEnded,    // The mount is gone and the daemon exits.
  };
  bool landed = false;
  Fate fate = Fate::kServing;
  fs::VolumeStatus volume;           // Afterwards. Its problems include the files that are still open.
  bool kept = false;                 // What the tiers hold stays for the next mount.
  std::vector<std::string> holders;  // Who uses the mount, on each node where any does.
  insight::Record record;            // A whole one, in answer to an UnmountRequest.
  uint64_t failed_pipelines = 0;     // Of the files that were asked for.
  // In answer to an UnmountRequest.
  uint64_t dropped_scratch_bytes = 0;
  Duration busy_time{};  // Spent waiting for those who used the mount.
  std::string
      refusal;  // With kBusy: the cause and the remedy, if the mount stays for another reason than use.
};

// An Error may take the place of any other reply, and is the last.
using Reply = std::variant<Error, DaemonStatus, Locations, fs::FlushProgress, DrainReport, HeatBatch,
                           fs::StageProgress, fs::StageOutcome, Insight>;

inline constexpr size_t kFrameHeaderBytes = 4;
inline constexpr size_t kLargestPayloadBytes = 32 * kMiB;

// Whole frames.
std::string Encode(const Request& request);
std::string Encode(const Reply& reply);

// These take any bytes, and answer EPROTO to what Encode would not make.
Result<size_t> DecodePayloadSize(std::string_view header);
Result<Request> DecodeRequest(std::string_view payload);
Result<Reply> DecodeReply(std::string_view payload);

}  // namespace tierfs::cli

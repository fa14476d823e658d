#pragma once

#include "cli/control/protocol.h"
#include "cluster/admin/admin_protocol.h"
#include "daemon/ranks.h"

// What the daemons of a mount say to each other.

namespace tierfs::cli {

using cluster::kFirstDaemonMethod;

// What keeps a node's mount up. Both are empty if it is gone.
struct Hindrance {
  std::string holders;
  std::string refusal;
};
void Fields(auto& io, Hindrance& it) { io(it.holders, it.refusal); }

// Requests, replies and records travel as they do over the control socket.
std::string PayloadOf(const auto& message) { return Encode(message).substr(kFrameHeaderBytes); }

// To rank 0.
inline constexpr Method<Nothing, Rank, uint64_t /*ticket*/, std::string> kCommand{kFirstDaemonMethod};
inline constexpr Method<Nothing, Rank> kUnmountedUnasked{kFirstDaemonMethod + 1};
inline constexpr Method<Nothing> kHurry{kFirstDaemonMethod + 2};

// To the rank whose command it is.
inline constexpr Method<bool /*it is still there*/, uint64_t /*ticket*/, std::string, bool /*only progress*/>
    kReply{kFirstDaemonMethod + 3};

// To every rank.
inline constexpr Method<Hindrance, Duration /*patience*/, bool /*else detach it*/> kTakeDown{
    kFirstDaemonMethod + 4};
inline constexpr Method<Nothing> kMountAgain{kFirstDaemonMethod + 5};
inline constexpr Method<Nothing> kVacate{kFirstDaemonMethod + 6};
inline constexpr Method<Nothing, int /*status*/> kExit{kFirstDaemonMethod + 7};
inline constexpr Method<std::string /*an Insight*/, insight::Detail> kNodeRecord{kFirstDaemonMethod + 8};

}  // namespace tierfs::cli

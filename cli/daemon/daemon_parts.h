#pragma once

#include <functional>

#include "cli/control/connection.h"
#include "cli/control/protocol.h"

// What the daemon of one node and those of a job of many have in common.

namespace tierfs::cli {

// Call it before there is a second thread.
void PrepareProcess();

// Enters the state folder in the registry. A failure is only logged.
void RegisterOrWarn(const Path& backing, const Path& state);

// Such files land once they are closed, so only an unmount can tell whether they stand in the way.
bool OnlyOpenFilesRemain(const DrainReport& report);

// Bind mounts too. EBUSY if any is in use, or was detached already.
Result<> UnmountEverywhere(const Path& state);

template <typename Body>
void Tell(const Connection& client, const Result<Body>& answer) {
  // A client that has left needs no answer.
  std::ignore = client.Send(Encode(answer ? Reply(*answer) : Reply(answer.error())));
}

template <typename Progress = fs::FlushProgress>
std::function<bool(const Progress&)> ProgressTo(const Connection& client) {
  return [&client](const Progress& progress) {
    // Skipping keeps the socket from filling, so a suspended client holds up neither this nor the report.
    if (client.Writable()) Tell<Progress>(client, progress);
    return !client.PeerGone();
  };
}

}  // namespace tierfs::cli

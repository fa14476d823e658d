#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "cli/config/config.h"
#include "cli/mounting/mounts.h"
#include "tools/emulator/emulator.h"

// What `status` and `unmount` do with a mount of `tierfs emulate`. It has no state folder and no socket: it
// is asked through extended attributes.

namespace tierfs::cli {

// The emulator's side: the answer to one question.
std::optional<std::string> AnswerAsEmulator(std::string_view question, const fs::emulator::Status& status,
                                            const fs::emulator::Options& options);

// As text or JSON, with its line end.
Result<std::string> AskEmulatorStatus(const MountEntry& mount, bool json);

// Also clears a dead one. Says so if the host has been too slow.
Result<int> UnmountEmulator(const MountEntry& mount, Duration busy_patience);

}  // namespace tierfs::cli

#pragma once

#include <span>
#include <string>
#include <string_view>

#include "base/result.h"
#include "cli/job/job.h"

// Slurm enters a step's directory and opens its output with only the effective ids of the user. FUSE lets
// that in only with allow_other, which a site may forbid. The step would then run in /tmp.

namespace tierfs::cli {

inline constexpr std::string_view kSrun = "srun";
// In the state folder. It holds a link named srun to this program.
inline constexpr const char* kGuardFolderName = "guard";

// Whether a mount that this process makes should let Slurm in, and may.
bool LetsSlurmIn();

// For `mount`, which cannot watch the job: fails if steps from the working directory would miss the mount.
Result<> CheckStepsWillFind(const Path& mountpoint);

// For `run`, once it has mounted: returns the job's program. Where Slurm cannot enter the mount, it fails if
// the job plainly starts a step that needs to, and otherwise makes the job's srun go through GuardSrun.
Result<Path> GuardedProgram(Job& job, const Path& state);

// This program under the name srun: becomes the real one, unless its step would miss a mount.
Error GuardSrun(std::span<const std::string> arguments);

}  // namespace tierfs::cli

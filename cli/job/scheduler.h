#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "base/result.h"
#include "cli/config/config.h"

// What a batch scheduler's variables say of the job that this process is in.

namespace tierfs::cli {

// Empty outside a job.
std::string JobId();

// The memory that the job may use on this node: the least of the machine's, the cgroup's limit, and what
// Slurm granted, which not every site enforces with a cgroup.
uint64_t JobMemoryBytes();

// The folders that a site may have made for the job on a local disk, likeliest first.
std::vector<Path> JobScratchFolders();

// For a daemon whose MPI library counts `ranks`. Given an --mpi that it does not speak, some libraries take
// each of srun's tasks for a job of its own, and the nodes would then not see each other's files.
Result<> CheckStartedTogether(uint32_t ranks);

// For a mount without a launcher.
void WarnIfJobHasMoreNodes();

}  // namespace tierfs::cli

#include "cli/job/scheduler.h"

#include <unistd.h>

#include <algorithm>
#include <charconv>

#include "base/system/memory_limit.h"
#include "cli/errors.h"
#include "cli/paths.h"

namespace tierfs::cli {
namespace {

// Zero unless the variable is a plain number.
uint64_t CountInVariable(const char* variable) {
  const std::string text = Environment(variable);
  uint32_t count = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), count);
  return error == std::errc() && *end == '\0' ? count : 0;
}

// Zero if Slurm set no limit. It sets the variable of whichever option the job gave.
uint64_t GrantedMebibytes() {
  return std::max({CountInVariable("SLURM_MEM_PER_NODE"),
                   CountInVariable("SLURM_MEM_PER_CPU") * CountInVariable("SLURM_CPUS_ON_NODE"),
                   CountInVariable("SLURM_MEM_PER_GPU") * CountInVariable("SLURM_GPUS_ON_NODE")});
}

}  // namespace

std::string JobId() {
  for (const char* variable : {"SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "FLUX_JOB_ID", "JOB_ID"}) {
    std::string id = Environment(variable);
    if (!id.empty()) return id;
  }
  return {};
}

uint64_t JobMemoryBytes() {
  const uint64_t enforced = ReadMemoryUse().limit_bytes;
  const uint64_t granted = GrantedMebibytes();
  return granted != 0 && granted <= enforced / kMiB ? granted * kMiB : enforced;
}

std::vector<Path> JobScratchFolders() {
  std::vector<Path> folders;
  for (const char* variable : {"SLURM_TMPDIR", "LOCAL_SCRATCH", "TMPDIR"}) {
    if (const std::string folder = Environment(variable); !folder.empty()) folders.emplace_back(folder);
  }
  return folders;
}

Result<> CheckStartedTogether(uint32_t ranks) {
  // What mpirun starts within a step inherits the step's variables, but is not its task.
  const bool is_task = CountInVariable("SLURM_TASK_PID") == static_cast<uint64_t>(getpid());
  const uint64_t tasks = CountInVariable("SLURM_STEP_NUM_TASKS");
  if (!is_task || ranks >= tasks) return {};
  return Fail(
      kWrongUsage,
      "srun started {} daemons, but MPI did not join them; give srun an --mpi that suits the MPI library, "
      "from `srun --mpi=list`",
      tasks);
}

void WarnIfJobHasMoreNodes() {
  for (const char* variable : {"SLURM_JOB_NUM_NODES", "SLURM_NNODES", "PBS_NUM_NODES", "FLUX_JOB_NNODES"}) {
    const uint64_t nodes = CountInVariable(variable);
    if (nodes <= 1) continue;
    Say("this job has {} nodes, and only this one is mounted; for all, add: --launcher \"{}\"", nodes,
        std::string_view(variable).starts_with("SLURM")
            ? fmt::format("srun --overlap --mpi=pmix -N {0} -n {0} --ntasks-per-node 1", nodes)
            : fmt::format("mpirun -np {} --map-by node", nodes));
    return;
  }
}

}  // namespace tierfs::cli

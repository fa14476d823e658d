#pragma once

#include <memory>

#include "base/result.h"
#include "net/transport.h"

namespace tierfs::cluster {

// Starts MPI, once in a process's life. Destroying the result ends it, which all ranks must do together. An
// error within MPI ends the job.
Result<std::unique_ptr<Transport>> StartMpi();

}  // namespace tierfs::cluster

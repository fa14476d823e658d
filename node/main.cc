// tierfs-node: the daemon of one node of a job of many. `tierfs` starts it through the user's launcher.

#include <vector>

#include "cli/commands/rank_command.h"
#include "net/mpi/mpi_transport.h"

int main(int argc, char** argv) {
  tierfs::cli::RankCommand(std::vector<std::string>(argv + 1, argv + argc), tierfs::cluster::StartMpi);
}

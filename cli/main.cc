#include <fcntl.h>
#include <unistd.h>

#include "cli/commands/command_line.h"
#include "cli/commands/mount_helper.h"
#include "cli/errors.h"
#include "cli/job/slurm_steps.h"
#include "cli/output/reference.h"

namespace tierfs::cli {
namespace {

// If one is closed, the next file to be opened would take its number and get our messages.
void FillStandardStreams() {
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    if (fcntl(fd, F_GETFD) < 0) open("/dev/null", O_RDONLY);  // The job inherits it.
  }
}

Result<int> Run(std::span<const std::string> words) {
  if (!words.empty() && words.front() == kReferenceFlag) return PrintReference(words.subspan(1));
  const CommandLine line = TRY(ParseCommandLine(words));
  if (line.command != nullptr) return line.command->run(line.invocation);
  TRY(Print(line.text));
  return kExitDone;
}

}  // namespace
}  // namespace tierfs::cli

int main(int argc, char** argv) {
  namespace cli = tierfs::cli;
  cli::FillStandardStreams();
  const std::vector<std::string> words(argv + 1, argv + argc);
  const cli::Path name = cli::Path(argv[0]).filename();
  if (name == cli::kMountHelper) return cli::ServeMount(words);
  if (name == cli::kUnmountHelper) return cli::ServeUmount(words);
  const tierfs::Result<int> status = name == cli::kSrun ? cli::GuardSrun(words) : cli::Run(words);
  if (status) return *status;
  cli::SayLine(status.error().Message());
  return cli::ExitStatusOf(status.error());
}

#include <fcntl.h>
#include <unistd.h>

#include "cli/commands/command_line.h"
#include "cli/commands/mount_helper.h"
#include "cli/commands/reference.h"
#include "cli/errors.h"
#include "cli/job/slurm_steps.h"

namespace tierfs::cli {
namespace {

// If one is closed, the next file to be opened would take its number and get our messages.
void FillStandardStreams() {
  for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; ++fd) {
    if (fcntl(fd, F_GETFD) < 0) open("/dev/null", O_RDONLY);  // The job inherits it.
  }
}

// `tierfs --print man|bash|zsh`, given the words after the flag.
Result<int> PrintReference(std::span<const std::string> words) {
  for (const auto& [name, make] :
       {std::pair{"man", &ManPage}, {"bash", &BashCompletion}, {"zsh", &ZshCompletion}}) {
    if (words.size() != 1 || words.front() != name) continue;
    TRY(Print(make()));
    return kExitDone;
  }
  return Fail(kWrongUsage, "usage: tierfs --print man|bash|zsh");
}

Result<int> Run(std::span<const std::string> words) {
  if (!words.empty() && words.front() == "--print") return PrintReference(words.subspan(1));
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

#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/control/locate.h"
#include "cli/errors.h"
#include "cli/job/preload.h"

namespace tierfs::cli {

Result<int> EnvCommand(const Invocation& invocation) {
  TRY(LocateExisting(invocation.operands[0]));
  std::string text;
  const Variables variables = TRY(PreloadVariables());
  for (const auto& [name, value] : variables) text += fmt::format("export {}={}\n", name, ShellQuote(value));
  TRY(Print(text));
  return kExitDone;
}

}  // namespace tierfs::cli

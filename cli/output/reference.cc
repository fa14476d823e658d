#include "cli/output/reference.h"

#include "cli/errors.h"

namespace tierfs::cli {

Result<int> PrintReference(std::span<const std::string> words) {
  for (const auto& [name, make] :
       {std::pair{"man", &ManPage}, {"bash", &BashCompletion}, {"zsh", &ZshCompletion}}) {
    if (words.size() != 1 || words.front() != name) continue;
    TRY(Print(make()));
    return kExitDone;
  }
  return Fail(kWrongUsage, "usage: tierfs {} man|bash|zsh", kReferenceFlag);
}

}  // namespace tierfs::cli

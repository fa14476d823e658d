#include "cli/commands/commands.h"
#include "cli/control/client.h"
#include "cli/control/locate.h"
#include "cli/errors.h"
#include "cli/output/output_file.h"
#include "cli/report/views.h"

namespace tierfs::cli {

Result<int> ReportCommand(const Invocation& invocation) {
  const Path& output = invocation.config.report;
  if (output.empty()) return Fail(kWrongUsage, "say where the page goes, with: -o FILE.html");
  const Path state = TRY(Locate(invocation.operands[0])).mount.source;
  TRY(CheckSparesMounts(output));
  const Result<insight::Subject> subject =
      AskSubject(state, insight::Detail::kWhole, std::chrono::seconds(30));
  if (!subject) return At(invocation.operands[0], subject.error());
  TRY(SaveOutput(output, insight::Page(*subject, std::time(nullptr))));
  return kExitDone;
}

}  // namespace tierfs::cli

#include "base/text.h"
#include "base/units.h"
#include "cli/commands/commands.h"
#include "cli/errors.h"
#include "cli/output/text_output.h"
#include "cli/state/membership.h"
#include "cli/state/recovery.h"

namespace tierfs::cli {

Result<int> FsckCommand(const Invocation& invocation) {
  const Path state = TRY(ExistingStateFolder(invocation.config));
  if (IsInUse(state)) {
    return Fail(EBUSY, "the state folder {} is in use; `tierfs status` reports on a live mount",
                state.native());
  }
  TRY(RefuseIfMember(state));
  if (!HoldsRecords(state)) {
    TRY(Print(Printable(state.native()) + " holds no records\n"));
    return kExitDone;
  }
  const fs::CheckReport report = TRY(fs::Volume::Check(state));
  for (const fs::Problem& problem : report.problems) TRY(Print(Printable(Describe(problem)) + '\n'));
  TRY(Print(fmt::format("{} recorded; {} in {} to land; {}\n", Counted(report.files, "file"),
                        FormatSize(report.dirty_bytes), Counted(report.pending_files, "file"),
                        Counted(report.problems.size(), "problem"))));
  if (report.problems.empty()) return kExitDone;
  return Fail(EIO, "the records in {} and their pools do not agree; land what is whole with: {}",
              state.native(), HowToRecover(state));
}

}  // namespace tierfs::cli

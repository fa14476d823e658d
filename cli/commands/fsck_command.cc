#include <ranges>

#include "base/text.h"
#include "base/units.h"
#include "cli/commands/commands.h"
#include "cli/errors.h"
#include "cli/output/text_output.h"
#include "cli/state/membership.h"
#include "daemon/recovery.h"

namespace tierfs::cli {
namespace {

// What one node of a job has.
Result<fs::CheckReport> CheckShare(const Path& state) {
  fs::CheckReport sum;
  for (const char* folder : kMemberFolders | std::views::reverse) {
    if (!HoldsRecords(state / folder)) continue;
    const fs::CheckReport report = TRY(fs::Volume::Check(state / folder));
    sum.files += report.files;
    sum.pending_files += report.pending_files;
    sum.dirty_bytes += report.dirty_bytes;
    sum.problems.insert(sum.problems.end(), report.problems.begin(), report.problems.end());
  }
  return sum;
}

}  // namespace

Result<int> FsckCommand(const Invocation& invocation) {
  const Path state = TRY(ExistingStateFolder(invocation.config));
  if (IsInUse(state)) {
    return Fail(EBUSY, "the state folder {} is in use; `tierfs status` reports on a live mount",
                state.native());
  }
  if (!HoldsRecords(state)) {
    TRY(Print(Printable(state.native()) + " holds no records\n"));
    return kExitDone;
  }
  const fs::CheckReport report =
      TRY(ReadMembership(state)) ? TRY(CheckShare(state)) : TRY(fs::Volume::Check(state));
  for (const fs::Problem& problem : report.problems) TRY(Print(Printable(Describe(problem)) + '\n'));
  TRY(Print(fmt::format("{} recorded; {} in {} to land; {}\n", Counted(report.files, "file"),
                        FormatSize(report.dirty_bytes), Counted(report.pending_files, "file"),
                        Counted(report.problems.size(), "problem"))));
  if (report.problems.empty()) return kExitDone;
  return Fail(EIO, "the records in {} and their pools do not agree; land what is whole with: {}",
              state.native(), HowToRecover(state));
}

}  // namespace tierfs::cli

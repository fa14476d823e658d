#include <algorithm>
#include <array>

#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/doctor/checkup.h"
#include "cli/errors.h"

namespace tierfs::cli {
namespace {

std::string DiagnosisText(const Diagnosis& diagnosis) {
  constexpr auto kMarks = std::to_array({"ok", "note", "FAIL"});
  std::string text = fmt::format("{:<5} {:<11} {}\n", kMarks.at(static_cast<size_t>(diagnosis.verdict)),
                                 diagnosis.subject, Printable(diagnosis.finding));
  if (!diagnosis.remedy.empty()) text += fmt::format("{:>17} {}\n", "remedy:", Printable(diagnosis.remedy));
  return text;
}

}  // namespace

Result<int> DoctorCommand(const Invocation& /*invocation*/) {
  const std::vector<Diagnosis> machine = CheckMachine();
  for (const Diagnosis& diagnosis : machine) TRY(Print(DiagnosisText(diagnosis)));
  for (const Diagnosis& diagnosis : CheckLeftovers()) TRY(Print(DiagnosisText(diagnosis)));
  const auto fatal = std::ranges::find(machine, Diagnosis::Verdict::kFatal, &Diagnosis::verdict);
  if (fatal == machine.end()) return kExitDone;
  return Fail(EPERM, "nothing can be mounted here: {}; {}", fatal->finding, fatal->remedy);
}

}  // namespace tierfs::cli

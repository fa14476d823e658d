#include "cli/commands/commands.h"
#include "cli/config/simulation_setup.h"
#include "cli/errors.h"
#include "cli/output/comparison_plot.h"
#include "cli/output/json_output.h"
#include "cli/output/output_file.h"
#include "cli/output/simulation_output.h"

namespace tierfs::cli {
namespace {

// Before the work, which may be long.
Result<> CheckOutputs(const Config& config, const Path& trace) {
  const SimulationConfig& wanted = config.simulation;
  if ((config.json ? 1 : 0) + (wanted.csv == kStandardOutput ? 1 : 0) +
          (wanted.svg == kStandardOutput ? 1 : 0) >
      1)
    return Fail(kWrongUsage,
                "only one of --json, --csv and --svg can have standard output; give the others files");
  if (AreSameFile(wanted.csv, wanted.svg))
    return Fail(kWrongUsage, "--csv and --svg are both {}; give each a file of its own", wanted.csv.native());
  for (const Path& output : {wanted.csv, wanted.svg}) {
    if (output.empty() || output == kStandardOutput) continue;
    if (AreSameFile(output, trace) || AreSameFile(output, config.file))
      return Fail(kWrongUsage, "{} is an input, and would be overwritten; give another file",
                  output.native());
    TRY(CheckOutputFile(output));
  }
  return {};
}

Result<> ShowComparison(const Config& config, const simulator::Setup& setup,
                        const simulator::Survey& survey) {
  const SimulationConfig& wanted = config.simulation;
  const simulator::Comparison comparison = TRY(simulator::Compare(setup, survey, wanted.sizes));
  if (wanted.csv != kStandardOutput && wanted.svg != kStandardOutput)
    TRY(Print(config.json ? ComparisonJson(comparison) + '\n' : ComparisonText(setup, comparison)));
  if (!wanted.csv.empty()) TRY(SaveOutput(wanted.csv, ComparisonCsv(comparison)));
  if (!wanted.svg.empty()) TRY(SaveOutput(wanted.svg, ComparisonSvg(setup, comparison)));
  if (wanted.csv.empty() && wanted.svg.empty() && !config.json)
    Say("for CSV and a plot, add: --csv FILE --svg FILE");
  return {};
}

}  // namespace

Result<int> SimulateCommand(const Invocation& invocation) {
  const Config& config = invocation.config;
  const SimulationConfig& wanted = config.simulation;
  const bool compares = wanted.compare || !wanted.sizes.empty() || !wanted.csv.empty() || !wanted.svg.empty();
  const simulator::Setup setup = TRY(SimulationSetupOf(config));
  TRY(CheckOutputs(config, invocation.operands[0]));
  const simulator::Survey survey =
      TRY(simulator::Survey::Of({invocation.operands[0], wanted.columns}, compares || setup.optimal));
  for (const std::string& caution : survey.Cautions()) Say("{}", caution);
  for (const std::string_view key : UnsimulatedKeys(config))
    Say("{} is not simulated, so the figures are those of a mount without it", key);
  if (compares) {
    TRY(ShowComparison(config, setup, survey));
  } else {
    const simulator::Report report = TRY(simulator::Simulate(setup, survey));
    TRY(Print(config.json ? SimulationJson(report) + '\n' : SimulationText(setup, report)));
  }
  return kExitDone;
}

}  // namespace tierfs::cli

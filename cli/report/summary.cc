#include <fmt/core.h>

#include "base/units.h"
#include "cli/report/advice.h"
#include "cli/report/views.h"
#include "cli/report/words.h"

namespace tierfs::insight {
namespace {

std::string TimeLine(const Subject& subject) {
  const meter::Blocked& blocked = subject.record.totals.blocked;
  return fmt::format("the job took {} and was blocked for {} ({}){}; the drain took {}",
                     FormatDuration(subject.run->job_time), FormatDuration(subject.OnEachNode(blocked.all())),
                     Percent(subject.ShareOfWork(blocked.all())),
                     subject.record.nodes > 1 ? " on the average node" : "",
                     FormatDuration(subject.run->drain_time));
}

std::string SourceOfReads(const Subject& subject) {
  const meter::Totals& totals = subject.record.totals;
  if (KernelServedMuch(totals))
    return fmt::format(" (and up to {} more from the kernel's cache)", FormatSize(totals.cached_bytes));
  const std::optional<double> hits = HitRatioOfPrograms(subject);
  return hits ? fmt::format(" ({} from the tiers)", Percent(*hits)) : "";
}

std::string DataLine(const Subject& subject) {
  const meter::Totals& totals = subject.record.totals;
  return fmt::format("it read {}{} and wrote {}; {}", FormatSize(totals.read_bytes), SourceOfReads(subject),
                     FormatSize(totals.written_bytes), DescribeLanding(*subject.run));
}

}  // namespace

std::array<std::string, 3> Summarize(const Subject& subject) {
  const Advice advice = Advise(subject).front();
  return {TimeLine(subject), DataLine(subject), advice.finding + ' ' + advice.remedy};
}

}  // namespace tierfs::insight

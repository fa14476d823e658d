#include "tools/simulator/simulate.h"

#include "tools/simulator/mount.h"
#include "tools/simulator/timeline.h"
#include "tools/trace/read_ahead.h"

namespace tierfs::simulator {
namespace {

Result<placement::Rules> RulesOf(const Setup& setup) {
  std::vector<std::string> names(setup.tiers.size());
  std::ranges::transform(setup.tiers, names.begin(), &TierSetup::name);
  const placement::Settings& settings = setup.placement;
  return placement::Rules::Make({.mode = settings.mode,
                                 .flush = settings.flush,
                                 .policy = settings.policy,
                                 .prefetch = settings.prefetch},
                                settings.rules, std::move(names));
}

// Leaves the clock where the last request ends.
Result<> Replay(const Survey& survey, Mount& mount, Agenda& agenda, Report& report) {
  const auto reader =
      trace::ReadAhead(TRY(trace::Reader::Open(survey.source().file, survey.source().columns)));
  Timeline timeline;
  Instant last_end;
  const TracedFile* file = nullptr;
  trace::Access access;
  for (uint64_t position = 0; position < survey.requests() && !agenda.exhausted(); ++position) {
    const bool read = TRY(reader->Next(access));
    if (read && (file == nullptr || file->path != access.path)) {
      const FileId id = survey.Find(access.path);
      file = id == metad::kNoFile ? nullptr : &survey.files()[id - 1];
    }
    if (!read || file == nullptr || access.size > Survey::kMostRequestBytes ||
        (access.size > 0 &&
         (access.offset > file->final_bytes || access.offset + access.size > file->final_bytes)))
      return survey.Refuse("it changed while it was being read; simulate a copy");
    const Instant wanted = timeline.StartOf(access);
    agenda.AdvanceTo(wanted);
    const Instant start = agenda.now();
    const Instant end = mount.Serve(file->id, access, position);
    timeline.NoteEnd(access, end);
    report.waiting_seconds += Seconds(end - start);
    last_end = std::max(last_end, end);
  }
  agenda.AdvanceTo(last_end);
  return {};
}

}  // namespace

Result<Report> Simulate(const Setup& setup, const Survey& survey) {
  const placement::Rules rules = TRY(RulesOf(setup));
  Report report;
  Agenda agenda;
  const std::unique_ptr<Devices> devices = TRY(Devices::Make(setup, agenda, report));
  Mount mount(setup, survey, rules, agenda, *devices, report);
  TRY(Replay(survey, mount, agenda, report));
  const Instant job_end = agenda.now();
  mount.Drain();
  if (agenda.exhausted())
    return survey.Refuse(
        "the job would take over 50 years; check the unit of its times, and the devices' speeds");
  report.job_seconds = Seconds(job_end.time_since_epoch());
  report.drain_seconds = Seconds(agenda.now() - job_end);
  return report;
}

}  // namespace tierfs::simulator

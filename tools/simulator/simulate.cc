#include "tools/simulator/simulate.h"

#include "tools/simulator/job.h"
#include "tools/simulator/virtual_time.h"
#include "tools/stand_ins/memory_backing.h"
#include "tools/stand_ins/memory_database.h"
#include "tools/trace/read_ahead.h"

namespace tierfs::simulator {
namespace {

// Has an object stand in on this thread for as long as it lives.
template <typename Interface>
struct StandingIn {
  explicit StandingIn(Interface& object) { stand_in<Interface> = &object; }
  StandingIn(const StandingIn&) = delete;
  ~StandingIn() { stand_in<Interface> = nullptr; }
};

class OneDatabase final : public metad::Databases {
 public:
  Result<std::unique_ptr<metad::Database>> Open(const std::filesystem::path& /*folder*/,
                                                bool /*read_only*/) override {
    return std::unique_ptr<metad::Database>(std::make_unique<stand_ins::MemoryDatabase>(table_));
  }
  Result<> Destroy(const std::filesystem::path& /*folder*/) override {
    table_.clear();
    return {};
  }

 private:
  stand_ins::MemoryDatabase::Table table_;
};

bool IsAsSurveyed(const trace::Access& access, const TracedFile& file) {
  return access.size == 0 || (access.size <= Survey::kMostRequestBytes && access.offset <= file.final_bytes &&
                              access.offset + access.size <= file.final_bytes);
}

Result<> StartAll(const Survey& survey, trace::Reader& reader, Job& job, Instant give_up_at) {
  const TracedFile* file = nullptr;
  trace::Access access;
  for (uint64_t position = 0; position < survey.requests() && Clock::Now() < give_up_at; ++position) {
    const bool read = TRY(reader.Next(access));
    if (read && (file == nullptr || file->path != access.path)) {
      const FileId id = survey.Find(access.path);
      file = id == metad::kNoFile ? nullptr : &survey.files()[id - 1];
    }
    if (!read || file == nullptr || !IsAsSurveyed(access, *file))
      return survey.Refuse("it changed while it was being read; simulate a copy");
    TRY(job.Start(*file, access, position));
  }
  return {};
}

Result<> RunJob(const Survey& survey, trace::Reader& reader, Mount& mount, Report& report) {
  const Instant start = Clock::Now();
  const Instant give_up_at = start + kLongestReplay;
  Job job(mount, report);
  const Result<> started = StartAll(survey, reader, job, give_up_at);
  const Instant end = TRY(job.Finish());
  TRY(started);
  const Instant idle = Clock::Now();
  Result<> drained = idle < give_up_at ? mount.Drain(give_up_at) : Result<>();
  if (Clock::Now() >= give_up_at)
    return survey.Refuse(
        "the job would take over 50 years; check the unit of its times, and the devices' speeds");
  report.job_seconds = Seconds(end - start);
  report.drain_seconds = Seconds(Clock::Now() - idle);
  return drained;
}

Result<Report> Replay(const Setup& setup, const Survey& survey, trace::Reader& reader) {
  stand_ins::MemoryImage image;
  stand_ins::MemoryTree tree(image, Duration(1));
  JobTree job_tree(survey, tree);
  // The core does not trust the times of a file that has just been written.
  SleepFor(std::chrono::minutes(1));
  stand_ins::MemoryBacking backing(tree);
  const StandingIn<tiers::BackingSystem> for_backing(backing);
  OneDatabase database;
  const StandingIn<metad::Databases> for_store(database);
  Report report;
  Mount mount(job_tree, report);
  const StandingIn<tiers::BytelessPools> for_pools(mount);
  TRY(mount.Open(setup, survey.future()));
  TRY(RunJob(survey, reader, mount, report));
  return report;
}

}  // namespace

Result<Report> Simulate(const Setup& setup, const Survey& survey) {
  const auto reader =
      trace::ReadAhead(TRY(trace::Reader::Open(survey.source().file, survey.source().columns)));
  VirtualTime time;
  const StandingIn<Scheduler> for_kernel(time);
  Result<Report> report;
  time.Run([&] { report = Replay(setup, survey, *reader); });
  return report;
}

}  // namespace tierfs::simulator

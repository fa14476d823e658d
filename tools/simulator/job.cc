#include "tools/simulator/job.h"

namespace tierfs::simulator {
namespace {

constexpr size_t kMostCallsAtOnce = 4096;

}  // namespace

Job::Job(Mount& mount, Report& report)
    : mount_(mount),
      report_(report),
      crew_(mutex_, kMostCallsAtOnce, [this]() REQUIRES(mutex_) { Step(); }) {}

Result<> Job::Start(const TracedFile& file, const trace::Access& access, uint64_t position) {
  TRY(Dispatch(&access));
  Call call{.request = timeline_.Add(access),
            .reads = access.op == trace::Access::Op::kRead,
            .range = {access.offset, access.offset + access.size}};
  call.start = last_start_ = std::max(last_start_, call.request->start);
  if (call.start > Clock::Now()) SleepUntil(call.start);
  ++(call.reads ? report_.reads : report_.writes);
  mount_.NoteComing(file.id, call.range);
  TakeDescriptors(file, access, position, call);
  const MutexLock lock(mutex_);
  calls_.push_back(std::move(call));
  ++unfinished_;
  TRY(end_);
  return {};
}

// To change threads costs a good part of a call, so one that the next must wait for is made on this thread.
Result<> Job::Dispatch(const trace::Access* next) {
  const MutexLock lock(mutex_);
  if (calls_.empty()) return {};
  if (calls_.size() > 1 || (next != nullptr && !Timeline::Follows(*next, *calls_.back().request)))
    return crew_.Call();
  Step();
  return {};
}

// A trace has no closes. The end of a file stands for one, and so do its last write and its last request.
void Job::TakeDescriptors(const TracedFile& file, const trace::Access& access, uint64_t position,
                          Call& call) {
  using enum trace::Access::Op;
  const auto [own, is_new] = kept_.try_emplace({file.id, access.op, access.thread});
  if (is_new) own->second = std::make_shared<Mount::Descriptor>(mount_, file.id, access);
  call.descriptors.push_back(own->second);
  if (!call.range.empty() && call.range.end == file.final_bytes) kept_.erase(own);
  if (position != file.last_request && position != file.last_write) return;
  auto next = kept_.lower_bound({file.id, position == file.last_request ? kRead : kWrite, 0});
  for (; next != kept_.end() && std::get<FileId>(next->first) == file.id; next = kept_.erase(next))
    call.descriptors.push_back(std::move(next->second));
}

void Job::Step() {
  if (calls_.empty()) {
    crew_.Rest();
    return;
  }
  Call call = std::move(calls_.front());
  calls_.pop_front();
  crew_.CallIf([this]() REQUIRES(mutex_) { return !calls_.empty(); });
  mutex_.unlock();
  const Result<Instant> end = Make(call);
  call.descriptors.clear();
  timeline_.NoteEnd(*call.request, end ? *end : Clock::Now());
  mutex_.lock();
  if (end) report_.waiting_seconds += Seconds(*end - call.start);
  if (end_ && (!end || *end > *end_)) end_ = end;
  if (--unfinished_ == 0) idle_.NotifyOne();
}

Result<Instant> Job::Make(Call& call) {
  if (call.range.empty()) return Clock::Now();
  fs::OpenFile& file = *TRY(call.descriptors.front()->Open());
  if (call.reads) return mount_.Read(file, call.range);
  TRY(mount_.Write(file, call.range));
  // A writer waits for its close.
  call.descriptors.clear();
  return Clock::Now();
}

Result<Instant> Job::Finish() {
  TRY(Dispatch(nullptr));
  MutexLock lock(mutex_);
  idle_.Wait(lock, [this]() REQUIRES(mutex_) { return unfinished_ == 0; });
  return end_;
}

}  // namespace tierfs::simulator

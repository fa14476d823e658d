#include "fs/fuse/receive_loop.h"

#include <poll.h>
#include <sched.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>

#include "base/env/blocking.h"
#include "base/env/mutex.h"
#include "base/env/thread.h"
#include "base/log.h"
#include "fs/fuse/kernel_protocol.h"
#include "fs/fuse/poll_budget.h"
#include "fs/fuse/quiet_thread.h"
#include "fs/fuse/request_buffer.h"

namespace tierfs::fs::fuse {
namespace {

constexpr size_t kMaxThreads = 384;
constexpr unsigned kMaxReceivers = 8;
// This many requests in a row that were there at the first try are a backlog.
constexpr unsigned kBacklogRequests = 8;
// Beyond this many parked or waiting threads, buffers give back what they do not need.
constexpr size_t kWarmBuffers = 8;

thread_local Instant last_read_began;

unsigned UsableCores() {
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof cores, &cores) != 0) return std::thread::hardware_concurrency();
  return static_cast<unsigned>(CPU_COUNT(&cores));
}

}  // namespace

class ReceiveLoop::Worker final : public BlockingObserver {
 public:
  explicit Worker(ReceiveLoop& loop) : loop_(loop) {}

  Result<> Start() {
    if (buffer_.space().empty()) return Error{.code = ENOMEM, .context = "start a thread"};
    thread_ = TRY(StartQuietThread("tierfs-serve", [this] { Run(); }));
    return {};
  }
  void Join() { thread_.Join(); }

  // Needs the loop's mutex.
  void Unpark() {
    parked_ = false;
    wake_.NotifyOne();
  }

  void AboutToBlock() override;
  bool Interrupted() override { return waiter_.cancelled || loop_.stopping_; }

 private:
  void Run();
  void Serve();
  bool TryReceive();
  void AwaitRequest();
  bool PollBriefly();
  void NoteBacklog();
  bool Resign();
  void ParkUnlessNeeded();

  ReceiveLoop& loop_;
  Thread thread_;
  RequestBuffer buffer_;
  MutableBytes request_;  // Empty between requests.
  Interrupts::Waiter waiter_;
  PollBudget poll_budget_;
  bool receiver_ = true;
  unsigned ready_in_a_row_ = 0;

  bool parked_ = false;  // Guarded by the loop's mutex.
  Condition wake_;
};

void ReceiveLoop::Worker::Run() {
  SetBlockingObserver(this);
  while (!loop_.stopping_) {
    if (TryReceive()) {
      NoteBacklog();
    } else {
      ready_in_a_row_ = 0;
      AwaitRequest();
    }
    if (!request_.empty()) Serve();
    if (!receiver_) ParkUnlessNeeded();
  }
}

void ReceiveLoop::Worker::Serve() {
  if (HeaderOf(request_).opcode == FUSE_INTERRUPT) {
    loop_.interrupts_.Receive(request_);
  } else {
    loop_.handlers_.serve(request_);
  }
  request_ = {};
  if (!receiver_) loop_.interrupts_.Remove(waiter_);
}

bool ReceiveLoop::Worker::TryReceive() {
  const MutableBytes space = buffer_.space();
  last_read_began = Clock::Now();
  const ssize_t size = read(loop_.device_, space.data(), space.size());
  if (size > 0) {
    request_ = space.first(static_cast<size_t>(size));
    return true;
  }
  const int code = size == 0 ? ENODEV : errno;
  // ENOENT is a request that was withdrawn.
  if (code == EAGAIN || code == EINTR || code == ENOENT || code == ENOMEM) return false;
  if (code != ENODEV && code != ECONNABORTED) LogWarning("{}", Errno("read /dev/fuse").Message());
  loop_.End();
  return false;
}

// Returns with a request, or having resigned, or because the loop stops.
void ReceiveLoop::Worker::AwaitRequest() {
  const bool spare = loop_.pollers_++ > 0 && Resign();
  if (!spare && !PollBriefly()) {
    std::array<pollfd, 2> sources{{{loop_.device_, POLLIN, 0}, {loop_.stop_event_.get(), POLLIN, 0}}};
    do {
      poll(sources.data(), sources.size(), -1);
    } while (!loop_.stopping_ && !TryReceive());
  }
  --loop_.pollers_;
}

bool ReceiveLoop::Worker::PollBriefly() {
  const Duration budget = poll_budget_.Next();
  if (budget == Duration()) return false;
  bool received = false;
  for (const Instant end = Clock::Now() + budget; !received && last_read_began < end;)
    received = TryReceive();
  poll_budget_.Report(received);
  return received;
}

void ReceiveLoop::Worker::NoteBacklog() {
  if (++ready_in_a_row_ < kBacklogRequests) return;
  ready_in_a_row_ = 0;
  const MutexLock lock(loop_.mutex_);
  // Each caller needs a core too.
  if (loop_.receivers_ < std::min(loop_.cores_ / 2, kMaxReceivers)) std::ignore = loop_.Recruit();
}

// False if this is the only receiver.
bool ReceiveLoop::Worker::Resign() {
  const MutexLock lock(loop_.mutex_);
  if (loop_.receivers_ == 1) return false;
  --loop_.receivers_;
  receiver_ = false;
  return true;
}

void ReceiveLoop::Worker::AboutToBlock() {
  if (!receiver_ || request_.empty()) return;
  const int saved_errno = errno;
  receiver_ = false;
  loop_.interrupts_.Add(waiter_, request_);
  MutexLock lock(loop_.mutex_);
  // If no thread can be had, the first to finish its request takes over.
  if (--loop_.receivers_ == 0) std::ignore = loop_.Recruit();
  const bool crowded = loop_.workers_.size() - loop_.parked_.size() > kWarmBuffers + loop_.receivers_;
  lock.unlock();
  if (crowded) buffer_.Trim(request_.size());
  errno = saved_errno;
}

void ReceiveLoop::Worker::ParkUnlessNeeded() {
  MutexLock lock(loop_.mutex_);
  if (loop_.parked_.size() >= kWarmBuffers) {
    lock.unlock();
    buffer_.Trim(0);
    lock.lock();
  }
  if (loop_.receivers_ == 0) {
    ++loop_.receivers_;
  } else if (!loop_.stopping_) {
    parked_ = true;
    loop_.parked_.push_back(this);
    wake_.Wait(lock, [this] { return !parked_; });
  }
  receiver_ = true;
}

ReceiveLoop::ReceiveLoop(int device, Handlers handlers)
    : device_(device), handlers_(std::move(handlers)), cores_(UsableCores()), interrupts_(device) {}

Result<> ReceiveLoop::Start() {
  stop_event_ = Fd(eventfd(0, EFD_CLOEXEC));
  if (!stop_event_.valid()) return Errno("make an eventfd");
  TRY(interrupts_.Start());
  const MutexLock lock(mutex_);
  return Recruit();
}

Instant ReceiveLoop::ArrivalOfRequest() { return last_read_began; }

ReceiveLoop::~ReceiveLoop() {
  Stop();
  for (const auto& worker : workers_) worker->Join();
}

Result<> ReceiveLoop::Recruit() {
  if (!parked_.empty()) {
    parked_.back()->Unpark();
    parked_.pop_back();
  } else {
    if (stopping_ || workers_.size() >= kMaxThreads) return Error{.code = EAGAIN};
    auto worker = std::make_unique<Worker>(*this);
    TRY(worker->Start());
    workers_.push_back(std::move(worker));
  }
  ++receivers_;
  return {};
}

void ReceiveLoop::Stop() {
  const MutexLock lock(mutex_);
  stopping_ = true;
  eventfd_write(stop_event_.get(), 1);
  for (Worker* worker : std::exchange(parked_, {})) worker->Unpark();
}

void ReceiveLoop::End() {
  if (ended_.exchange(true)) return;
  Stop();
  if (handlers_.ended) handlers_.ended();
}

}  // namespace tierfs::fs::fuse

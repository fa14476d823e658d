#include "fs/fuse/receiving/receive_loop.h"

#include <poll.h>
#include <pthread.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>

#include "base/log.h"
#include "base/system/signals_blocked.h"
#include "fs/fuse/receiving/kernel_protocol.h"
#include "fs/fuse/receiving/poll_budget.h"
#include "fs/fuse/receiving/request_buffer.h"

namespace tierfs::fs::fuse {
namespace {

constexpr size_t kMaxThreads = 384;
constexpr unsigned kMaxReceivers = 8;
// This many requests in a row that were there at the first try are a backlog.
constexpr unsigned kBacklogRequests = 8;
// Beyond this many parked or waiting threads, buffers give back what they do not need.
constexpr size_t kWarmBuffers = 8;

thread_local Instant last_read_began;

}  // namespace

class ReceiveLoop::Worker final : public Receivers::Receiver {
 public:
  explicit Worker(ReceiveLoop& loop) : Receiver(loop.workers_), loop_(loop) {}

  static Result<std::unique_ptr<Receiver>> Make(ReceiveLoop& loop) {
    auto worker = std::make_unique<Worker>(loop);
    if (worker->buffer_.space().empty()) return Error{.code = ENOMEM, .context = "start a thread"};
    return std::unique_ptr<Receiver>(std::move(worker));
  }

  void AboutToBlock() override;
  bool Interrupted() override { return waiter_.cancelled || loop_.workers_.stopping(); }

 private:
  void Run() override;
  void Serve();
  bool TryReceive();
  void AwaitRequest();
  bool PollBriefly();
  void NoteBacklog();
  void TrimAndPark();

  ReceiveLoop& loop_;
  RequestBuffer buffer_;
  MutableBytes request_;  // Empty between requests.
  Interrupts::Waiter waiter_;
  PollBudget poll_budget_;
  unsigned ready_in_a_row_ = 0;
};

void ReceiveLoop::Worker::Run() {
  pthread_setname_np(pthread_self(), "tierfs-serve");
  while (!loop_.workers_.stopping()) {
    if (TryReceive()) {
      NoteBacklog();
    } else {
      ready_in_a_row_ = 0;
      AwaitRequest();
    }
    if (!request_.empty()) Serve();
    if (!on_duty()) TrimAndPark();
  }
}

void ReceiveLoop::Worker::Serve() {
  if (HeaderOf(request_).opcode == FUSE_INTERRUPT) {
    loop_.interrupts_.Receive(request_);
  } else {
    loop_.handlers_.serve(request_);
  }
  request_ = {};
  if (!on_duty()) loop_.interrupts_.Remove(waiter_);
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
  if (loop_.pollers_++ > 0) {
    const MutexLock lock(loop_.mutex_);
    Resign();
  }
  if (on_duty() && !PollBriefly()) {
    std::array<pollfd, 2> sources{{{loop_.device_, POLLIN, 0}, {loop_.stop_event_.get(), POLLIN, 0}}};
    do {
      poll(sources.data(), sources.size(), -1);
    } while (!loop_.workers_.stopping() && !TryReceive());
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
  if (loop_.workers_.on_duty() < std::min(loop_.cores_ / 2, kMaxReceivers))
    std::ignore = loop_.workers_.Recruit();
}

void ReceiveLoop::Worker::AboutToBlock() {
  if (!on_duty() || request_.empty()) return;
  const int saved_errno = errno;
  loop_.interrupts_.Add(waiter_, request_);
  MutexLock lock(loop_.mutex_);
  HandOver();
  const Receivers& workers = loop_.workers_;
  const bool crowded = workers.all().size() > kWarmBuffers + workers.parked() + workers.on_duty();
  lock.unlock();
  if (crowded) buffer_.Trim(request_.size());
  errno = saved_errno;
}

void ReceiveLoop::Worker::TrimAndPark() {
  const MutexLock lock(loop_.mutex_);
  if (loop_.workers_.parked() >= kWarmBuffers) {
    const MutexUnlock unlocked(loop_.mutex_);
    buffer_.Trim(0);
  }
  Park();
}

ReceiveLoop::ReceiveLoop(int device, Handlers handlers)
    : device_(device),
      handlers_(std::move(handlers)),
      interrupts_(device),
      workers_(mutex_, kMaxThreads, [this] { return Worker::Make(*this); }) {}

Result<> ReceiveLoop::Start() {
  stop_event_ = Fd(eventfd(0, EFD_CLOEXEC));
  if (!stop_event_.valid()) return Errno("make an eventfd");
  // The later threads are started by the first.
  const SignalsBlocked quiet;
  TRY(interrupts_.Start());
  const MutexLock lock(mutex_);
  return workers_.Recruit();
}

Instant ReceiveLoop::ArrivalOfRequest() { return last_read_began; }

ReceiveLoop::~ReceiveLoop() {
  Stop();
  workers_.Join();
}

void ReceiveLoop::Stop() {
  const MutexLock lock(mutex_);
  workers_.Stop();
  eventfd_write(stop_event_.get(), 1);
}

void ReceiveLoop::End() {
  if (ended_.exchange(true)) return;
  Stop();
  if (handlers_.ended) handlers_.ended();
}

}  // namespace tierfs::fs::fuse

#include "net/rpc_endpoint.h"

#include <sys/prctl.h>

#include <algorithm>

#include "base/env/blocking.h"
#include "base/env/thread.h"
#include "net/spinner.h"
#include "net/wire.h"

namespace tierfs::cluster {
namespace {

using namespace std::chrono_literals;

// How long to poll without a nap: after a request was served, while a stream's bytes leave only as they are
// polled for, as over TCP, and for an answer.
constexpr Duration kServerSpin = 150us;
constexpr Duration kSenderSpin = 300us;
constexpr Duration kCallerSpin = 400us;
// A nap is a share of the time for which nothing has happened, so it adds little to any wait.
constexpr int kQuietPerNap = 8;
constexpr Duration kShortestNap = 20us;
constexpr Duration kLongestNap = 2ms;
constexpr Duration kLongestNapInTransfer = 100us;
constexpr Duration kShortestNapBesideCallers = 400us;
constexpr Duration kBetweenCalls = 50us;
// A stream counts as over after this long without a request.
constexpr Duration kStreamPause = 2ms;
// MPI does not tell when it has copied a part of a transfer, but no idle poll takes this long.
constexpr Duration kShortestCopy = 30us;
constexpr Duration kInterruptCheck = 50ms;
constexpr Duration kLastSendsPatience = 1s;
// So many requests run before their answers leave together. More in line than that call up another server.
constexpr unsigned kRequestsPerBatch = 64;
constexpr size_t kMostServers = 4096;

thread_local Spinner spinner;

}  // namespace

class RpcEndpoint::Server final : public Receivers::Receiver {
 public:
  explicit Server(RpcEndpoint& rpc) : Receiver(rpc.servers_), rpc_(rpc) {}

  void AboutToBlock() override {
    if (!on_duty()) return;
    const MutexLock lock(rpc_.mutex_);
    HandOver();
  }
  bool Interrupted() override { return cancelled_; }

  // Needs the endpoint's lock.
  void CancelIf(Rank caller, uint64_t id) {
    if (serving_ == std::pair(caller, id)) cancelled_ = true;
  }

 private:
  void Run() override {
    thread_state.serves_ranks = true;
    prctl(PR_SET_TIMERSLACK, 1000);
    MutexLock lock(rpc_.mutex_);
    while (!rpc_.servers_.stopping()) {
      const bool served = ServeSome();
      lock.unlock();
      const bool hurries = rpc_.Pump() && rpc_.streaming(Clock::Now());
      lock.lock();
      rpc_.came_round_ = true;
      if (!on_duty() || (!served && Resign())) {
        Park();
      } else if (rpc_.requests_.empty() && !hurries) {
        Rest();
      }
    }
  }

  bool ServeSome() REQUIRES(rpc_.mutex_) {
    std::deque<Message>& requests = rpc_.requests_;
    if (requests.empty()) return false;
    if (requests.size() > 2 * kRequestsPerBatch &&
        rpc_.servers_.on_duty() < std::thread::hardware_concurrency() / 2)
      std::ignore = rpc_.servers_.Recruit();
    const Instant streamed_at = rpc_.streamed_at_;
    for (unsigned left = kRequestsPerBatch; left > 0 && on_duty() && !requests.empty(); --left) {
      const Message request = std::move(requests.front());
      requests.pop_front();
      rpc_.queued_.store(requests.size(), std::memory_order_relaxed);
      serving_ = {request.peer, request.id};
      rpc_.Run(request);
      serving_ = {};
      if (cancelled_) cancelled_ = false;
    }
    (rpc_.streamed_at_.load() == streamed_at ? served_at_ : served_stream_at_) = Clock::Now();
    return true;
  }

  void Rest() REQUIRES(rpc_.mutex_) {
    const Instant now = Clock::Now();
    const Duration quiet = now - rpc_.last_moved_.load();
    if (now - served_at_ < kServerSpin || (now - served_stream_at_ < kStreamPause && quiet < kSenderSpin)) {
      rpc_.mutex_.unlock();
      spinner.Pause(now);
      rpc_.mutex_.lock();
      return;
    }
    if (CallersPoll(now)) {
      LeaveItToCallers(now);
      return;
    }
    const bool in_transfer = rpc_.streaming(now) || rpc_.queue_.busy();
    rpc_.work_.WaitFor(rpc_.mutex_, std::clamp(quiet / kQuietPerNap, kShortestNap,
                                               in_transfer ? kLongestNapInTransfer : kLongestNap));
  }

  [[nodiscard]] bool CallersPoll(Instant now) const {
    return !rpc_.streaming(now) &&
           (rpc_.polling_callers_ > 0 || now - rpc_.last_answered_.load() < kBetweenCalls);
  }

  // Each waking would take the processor from a caller, and each pump would cut its batch in two.
  void LeaveItToCallers(Instant since) REQUIRES(rpc_.mutex_) {
    for (Instant now = since; CallersPoll(now) && rpc_.requests_.empty() && !rpc_.servers_.stopping();
         now = Clock::Now()) {
      const Duration nap = std::clamp((now - since) / kQuietPerNap, kShortestNapBesideCallers, kLongestNap);
      if (rpc_.work_.WaitFor(rpc_.mutex_, nap)) return;
    }
  }

  RpcEndpoint& rpc_;
  Instant served_at_;
  Instant served_stream_at_;
  std::pair<Rank, uint64_t> serving_;  // Guarded by the endpoint's lock.
  std::atomic<bool> cancelled_ = false;
};

RpcEndpoint::RpcEndpoint(Transport& transport)
    : transport_(transport),
      queue_(transport, [this](std::vector<Message>& messages) { Deliver(messages); }),
      servers_(mutex_, kMostServers,
               [this] { return std::unique_ptr<Receivers::Receiver>(new Server(*this)); }) {}

RpcEndpoint::~RpcEndpoint() { Stop(); }

void RpcEndpoint::Start() {
  const MutexLock lock(mutex_);
  std::ignore = servers_.Recruit();
}

void RpcEndpoint::Stop() {
  for (const Instant deadline = Clock::Now() + kLastSendsPatience; queue_.busy() && Clock::Now() < deadline;)
    Pump();
  MutexLock lock(mutex_);
  servers_.Stop();
  work_.NotifyAll();
  lock.unlock();
  servers_.Join();
}

void RpcEndpoint::RelieveBusyServers() {
  const MutexLock lock(mutex_);
  if (!std::exchange(came_round_, false) && servers_.on_duty() > 0) std::ignore = servers_.Recruit();
}

void RpcEndpoint::Handle(uint8_t method, Handler handler) {
  const MutexLock lock(mutex_);
  handlers_[method] = {.handler = std::move(handler), .open = true};
}

void RpcEndpoint::Withdraw(uint8_t method) {
  MutexLock lock(mutex_);
  handlers_[method].open = false;
  if (handlers_[method].running == 0) return;
  lock.unlock();
  AboutToBlock();
  lock.lock();
  handled_.Wait(lock, [&]() REQUIRES(mutex_) { return handlers_[method].running == 0; });
}

void RpcEndpoint::Run(const Message& request) {
  Entry& entry = handlers_[request.method];
  const Responder responder{this, request.peer, request.id};
  const bool open = entry.open;
  if (open) ++entry.running;
  if (const MutexUnlock unlocked(mutex_); open) {
    entry.handler(request, responder);
  } else {
    responder.Answer(Explained(ESHUTDOWN, "the job's mounts are ending"));
  }
  if (open && --entry.running == 0 && !entry.open) handled_.NotifyAll();
}

void RpcEndpoint::Responder::Answer(std::string_view body, const Payload& bulk) const {
  if (id == 0) return;
  rpc->Post({.kind = Message::Kind::kAnswer, .peer = caller, .id = id}, body, bulk);
  rpc->SendAnswerTo(caller);
}

void RpcEndpoint::Responder::Answer(const Error& error) const {
  if (id == 0) return;
  rpc->Refuse(caller, id, error);
  rpc->SendAnswerTo(caller);
}

// A server pumps after each batch of requests.
void RpcEndpoint::SendAnswerTo(Rank caller) {
  if (!thread_state.serves_ranks && caller != rank()) Pump();
}

void RpcEndpoint::Refuse(Rank caller, uint64_t id, const Error& error) {
  Post({.kind = Message::Kind::kError, .peer = caller, .id = id}, Pack(error));
}

std::shared_ptr<RpcEndpoint::Call> RpcEndpoint::Open(Rank to) {
  auto call = std::make_shared_for_overwrite<Call>();
  call->rpc_ = this;
  call->to_ = to;
  const MutexLock lock(mutex_);
  if (free_places_.empty()) {
    free_places_.push_back(calls_.size());
    calls_.emplace_back();
  }
  call->id_ = (++serial_ << 32) | free_places_.back();
  calls_[free_places_.back()] = call;
  free_places_.pop_back();
  return call;
}

void RpcEndpoint::Finish(Message& answer) {
  const auto place = static_cast<uint32_t>(answer.id);
  if (place >= calls_.size() || !calls_[place] || calls_[place]->id_ != answer.id) return;
  const std::shared_ptr<Call> call = std::move(calls_[place]);
  free_places_.push_back(place);
  call->answer_ = std::move(answer);
  call->done_.store(true, std::memory_order_release);
  if (call->sleeper_ != nullptr) call->sleeper_->NotifyOne();
}

std::shared_ptr<RpcEndpoint::Call> RpcEndpoint::Begin(Rank to, uint8_t method, std::string_view body,
                                                      const Payload& bulk) {
  std::shared_ptr<Call> call = Open(to);
  Post({.method = method, .peer = to, .id = call->id_}, body, bulk);
  return call;
}

std::shared_ptr<RpcEndpoint::Call> RpcEndpoint::BeginHere(Rank to, uint8_t method, std::string_view body,
                                                          const Payload& bulk) {
  if (to != rank()) return Begin(to, method, body, bulk);
  std::shared_ptr<Call> call = Open(to);
  const Message request{{.method = method, .peer = to, .id = call->id_}, body, nullptr, bulk};
  MutexLock lock(mutex_);
  Run(request);
  return call;
}

void RpcEndpoint::Send(const Heading& heading, std::string_view body) {
  Post(heading, body);
  Pump();
}

void RpcEndpoint::Post(const Heading& heading, std::string_view body, const Payload& bulk) {
  if (heading.peer == rank()) {
    Message message = Message::Local(heading, body, bulk);
    Deliver({&message, 1});
  } else {
    queue_.Post(heading, body, bulk);
  }
}

bool RpcEndpoint::Pump() {
  const Instant began = Clock::Now();
  const bool moved = queue_.Pump();
  const bool streams = streaming(began);
  if (!moved && !streams) return false;
  const Instant now = Clock::Now();
  // Short naps cost the programs on this node more than they gain a stream, unless its bytes wait for them.
  if (streams && now - began < kShortestCopy) return moved;
  // The server may be in a long nap.
  if (now - last_moved_.exchange(now) > kQuietPerNap * kLongestNapInTransfer && !thread_state.serves_ranks)
    work_.NotifyOne();
  return true;
}

void RpcEndpoint::SendAhead() {
  NoteStream();
  work_.NotifyOne();
}

bool RpcEndpoint::streaming(Instant now) const { return now - streamed_at_.load() < kStreamPause; }

void RpcEndpoint::Deliver(std::span<Message> messages) {
  MutexLock lock(mutex_);
  for (Message& message : messages) {
    if (message.kind == Message::Kind::kRequest) {
      requests_.push_back(std::move(message));
      queued_.store(requests_.size(), std::memory_order_relaxed);
    } else if (message.kind == Message::Kind::kAnswer || message.kind == Message::Kind::kError) {
      Finish(message);
    } else {
      const bool cancels = message.kind == Message::Kind::kCancel;
      for (size_t at = 0; cancels && at < servers_.all().size(); ++at)
        static_cast<Server&>(*servers_.all()[at]).CancelIf(message.peer, message.id);
      lock.unlock();
      {
        const MutexLock hooks_lock(hooks_mutex);
        if (cancels && on_cancel) on_cancel(message.peer, message.id);
        if (!cancels && on_signal) on_signal(message);
      }
      lock.lock();
    }
  }
  if (!requests_.empty()) work_.NotifyOne();
}

void RpcEndpoint::Await(Call& call) {
  ++polling_callers_;
  const Instant began = Clock::Now();
  for (Instant now = began; !call.done_ && now - began < kCallerSpin; now = Clock::Now()) {
    // The answer may depend on a request that waits for this very thread.
    if (thread_state.serves_ranks && queued_ > 0) AboutToBlock();
    if (!Pump() && !call.done_) spinner.Pause(Clock::Now());
  }
  --polling_callers_;
  if (call.done_) {
    last_answered_ = Clock::Now();
    return;
  }
  work_.NotifyOne();
  AboutToBlock();
  Condition woken;
  MutexLock lock(mutex_);
  call.sleeper_ = &woken;
  while (!woken.WaitFor(lock, kInterruptCheck, [&] { return call.done_.load(); })) {
    lock.unlock();
    // It is repeated, since the request may not have begun.
    if (Interrupted()) Post({.kind = Message::Kind::kCancel, .peer = call.to_, .id = call.id_});
    if (queue_.busy()) Pump();
    lock.lock();
  }
}

Result<const Message*> RpcEndpoint::Call::Wait() {
  if (!done_) rpc_->Await(*this);
  if (answer_.kind == Message::Kind::kAnswer) return &answer_;
  Error error;
  if (!Unpack(answer_.body, error)) return Error{EPROTO, "another node's answer"};
  return error;
}

}  // namespace tierfs::cluster

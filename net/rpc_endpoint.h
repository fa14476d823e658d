#pragma once

#include <array>
#include <deque>

#include "base/env/receivers.h"
#include "base/result.h"
#include "net/message_queue.h"

namespace tierfs::cluster {

// Calls between the ranks of a job, as bytes. net/calls.h gives them types.
//
// MPI cannot wake a thread, so somebody has to poll. A caller does while its answer is likely to come soon.
// So does a serving thread, with naps that grow while nothing happens. That thread also runs the requests,
// and hands its duty on when one is about to wait. Safe for concurrent use.
class RpcEndpoint {
 public:
  // Answers one request, once, from any thread.
  struct Responder {
    void Answer(std::string_view body, const Payload& bulk = {}) const;
    void Answer(const Error& error) const;

    RpcEndpoint* rpc = nullptr;
    Rank caller = 0;
    uint64_t id = 0;
  };

  // Interrupted() tells it whether its caller has given up.
  using Handler = std::function<void(const Message& request, const Responder& responder)>;

  // A call in flight. Dropping it gives up the answer.
  class Call {
   public:
    // Passes an interruption of this thread on to the handler, and goes on waiting. For one thread.
    Result<const Message*> Wait();

   private:
    friend RpcEndpoint;

    RpcEndpoint* rpc_ = nullptr;
    Rank to_ = 0;
    uint64_t id_ = 0;
    Message answer_;
    std::atomic<bool> done_ = false;
    Condition* sleeper_ = nullptr;  // Guarded by the endpoint's lock.
  };

  // Starts no thread.
  explicit RpcEndpoint(Transport& transport);
  ~RpcEndpoint();
  void Start();
  // Sends what was posted, and ends the threads. No handler may be waiting.
  void Stop();

  [[nodiscard]] Rank rank() const { return transport_.rank(); }
  [[nodiscard]] Rank size() const { return transport_.size(); }
  MessageQueue& queue() { return queue_; }

  void Handle(uint8_t method, Handler handler);
  // Later requests fail with ESHUTDOWN. Waits for those that run.
  void Withdraw(uint8_t method);

  // The request leaves at the next Wait or SendAhead.
  std::shared_ptr<Call> Begin(Rank to, uint8_t method, std::string_view body, const Payload& bulk = {});
  // The same, but one to this rank runs on this thread.
  std::shared_ptr<Call> BeginHere(Rank to, uint8_t method, std::string_view body, const Payload& bulk = {});
  // For a message that gets no answer.
  void Send(const Heading& heading, std::string_view body);
  // Has a serving thread send a stream's requests and receive their answers, while this one does other work.
  void SendAhead();
  // For the handler of such a request. Nobody waits for the next one yet, so the server does not spin for it.
  void NoteStream() { streamed_at_ = Clock::Now(); }
  // Calls up another server, if none has come round since the last call. A request may compute for long
  // without ever waiting, and the node must not fall silent.
  void RelieveBusyServers();
  // Answers a request with an error. Unlike a Responder, a hook may call it.
  void Refuse(Rank caller, uint64_t id, const Error& error);

  // Set these before Start. They are called while pumping, and must not wait.
  std::function<void(const Message&)> on_signal;  // A heartbeat or an abort.
  // The caller of a request that its handler has put aside has given up. Guarded by `hooks_mutex`.
  std::function<void(Rank caller, uint64_t id)> on_cancel;
  Mutex hooks_mutex;

 private:
  class Server;
  struct Entry {
    Handler handler;
    bool open = false;
    unsigned running = 0;
  };

  std::shared_ptr<Call> Open(Rank to);
  void Finish(Message& answer) REQUIRES(mutex_);
  void Post(const Heading& heading, std::string_view body = {}, const Payload& bulk = {});
  void SendAnswerTo(Rank caller);
  void Deliver(std::span<Message> messages);
  void Run(const Message& request) REQUIRES(mutex_);
  void Await(Call& call);
  // True if anything moved.
  bool Pump();
  [[nodiscard]] bool streaming(Instant now) const;

  Transport& transport_;
  MessageQueue queue_;
  std::atomic<Instant> last_moved_{};  // During a stream, only a copy counts.
  std::atomic<Instant> streamed_at_{};
  std::atomic<size_t> queued_ = 0;
  std::atomic<unsigned> polling_callers_ = 0;
  std::atomic<Instant> last_answered_{};  // When a caller last had its answer by polling.

  Mutex mutex_;  // After the queue's pump.
  std::array<Entry, 256> handlers_ PROTECTED_BY(mutex_);
  Condition handled_;
  // The low half of a call's id is its place here, and the high half a serial number.
  std::vector<std::shared_ptr<Call>> calls_ PROTECTED_BY(mutex_) = {nullptr};  // No id is zero.
  std::vector<uint32_t> free_places_ PROTECTED_BY(mutex_);
  uint64_t serial_ PROTECTED_BY(mutex_) = 0;
  std::deque<Message> requests_ PROTECTED_BY(mutex_);
  Condition work_;  // For servers on duty.
  bool came_round_ PROTECTED_BY(mutex_) = false;
  Receivers servers_;
};

}  // namespace tierfs::cluster

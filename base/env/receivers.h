#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <vector>

#include "base/env/blocking.h"
#include "base/env/mutex.h"
#include "base/env/thread.h"

namespace tierfs {

// Threads that run the requests which they receive.
//
// Passing a request to another thread costs more than most requests do, so a thread that is *on duty* runs
// each one that it takes. When a request is about to wait, its thread hands over, and a parked or new thread
// goes on duty. Afterwards it parks in turn.
//
// The owner's mutex guards all this, and every call needs it unless it says otherwise. The analysis of locks
// cannot tell that the two are one mutex.
class Receivers {
 public:
  // One thread, which starts on duty. Its AboutToBlock is to call HandOver.
  class Receiver : public BlockingObserver {
   protected:
    explicit Receiver(Receivers& team) : team_(team) {}

    // Called without the mutex. Returns once the receivers stop.
    virtual void Run() = 0;
    // Needs no mutex.
    [[nodiscard]] bool on_duty() const { return on_duty_; }
    // These two end its duty. The second does not if it is the only one on duty, and then returns false.
    void HandOver();
    bool Resign();
    // Returns when it is on duty again.
    void Park() UNCHECKED_LOCKING;

   private:
    friend Receivers;

    Receivers& team_;
    bool on_duty_ = true;
    bool parked_ = false;
    Condition unparked_;
    Thread thread_;
  };
  using Make = std::function<Result<std::unique_ptr<Receiver>>()>;

  Receivers(Mutex& mutex, size_t most_threads, Make make)
      : mutex_(mutex), most_threads_(most_threads), make_(std::move(make)) {}

  // Puts one more on duty. A new thread has the caller's signal mask.
  Result<> Recruit();
  // Wakes those that are parked. The owner wakes those on duty.
  void Stop();
  // Waits for all to end, after Stop and without the mutex. Call it before the destructor.
  void Join();

  [[nodiscard]] bool stopping() const { return stopping_; }  // Needs no mutex.
  [[nodiscard]] size_t on_duty() const { return on_duty_; }
  [[nodiscard]] size_t parked() const { return parked_.size(); }
  [[nodiscard]] const std::vector<std::unique_ptr<Receiver>>& all() const { return all_; }

 private:
  void UnparkLast();

  Mutex& mutex_;
  const size_t most_threads_;
  const Make make_;
  std::vector<std::unique_ptr<Receiver>> all_;
  std::vector<Receiver*> parked_;  // The last has the warmest memory.
  size_t on_duty_ = 0;
  std::atomic<bool> stopping_ = false;
};

}  // namespace tierfs

#include "base/env/receivers.h"

#include <tuple>

namespace tierfs {

void Receivers::Receiver::HandOver() {
  on_duty_ = false;
  // If no thread can be had, the first to finish its request takes over.
  if (--team_.on_duty_ == 0) std::ignore = team_.Recruit();
}

bool Receivers::Receiver::Resign() {
  if (team_.on_duty_ == 1) return false;
  HandOver();
  return true;
}

void Receivers::Receiver::Park() {
  if (team_.on_duty_ == 0 || team_.stopping_) {
    ++team_.on_duty_;
  } else {
    parked_ = true;
    team_.parked_.push_back(this);
    unparked_.Wait(team_.mutex_, [this] { return !parked_; });
  }
  on_duty_ = true;
}

Result<> Receivers::Recruit() {
  if (!parked_.empty()) {
    UnparkLast();
    return {};
  }
  if (stopping_ || all_.size() >= most_threads_) return Error{EAGAIN};
  std::unique_ptr<Receiver> receiver = TRY(make_());
  receiver->thread_ = TRY(StartThread([itself = receiver.get()] {
    SetBlockingObserver(itself);
    itself->Run();
  }));
  all_.push_back(std::move(receiver));
  ++on_duty_;
  return {};
}

void Receivers::UnparkLast() {
  parked_.back()->parked_ = false;
  parked_.back()->unparked_.NotifyOne();
  parked_.pop_back();
  ++on_duty_;
}

void Receivers::Stop() {
  stopping_ = true;
  while (!parked_.empty()) UnparkLast();
}

void Receivers::Join() {
  const auto ending = (MutexLock(mutex_), std::exchange(all_, {}));
  for (const auto& receiver : ending) receiver->thread_.Join();
}

}  // namespace tierfs

#include "cli/signals.h"

#include <poll.h>
#include <sys/signalfd.h>

namespace tierfs::cli {

Signals::Signals(std::initializer_list<int> numbers) {
  sigset_t mask{};
  sigemptyset(&mask);
  for (const int number : numbers) sigaddset(&mask, number);
  pthread_sigmask(SIG_BLOCK, &mask, &previous_mask_);
  fd_ = Fd(signalfd(-1, &mask, SFD_NONBLOCK | SFD_CLOEXEC));
}

std::optional<Signals::Caught> Signals::Take() const {
  signalfd_siginfo info{};
  if (read(fd(), &info, sizeof info) != sizeof info) return std::nullopt;
  const auto number = static_cast<int>(info.ssi_signo);
  const bool has_key = number == SIGINT || number == SIGQUIT;
  return Caught{.number = number, .from_terminal = has_key && info.ssi_code == SI_KERNEL};
}

Signals::Caught Signals::Wait() const {
  while (true) {
    if (const std::optional<Caught> caught = Take()) return *caught;
    pollfd watched{.fd = fd(), .events = POLLIN};
    poll(&watched, 1, -1);
  }
}

void Signals::RestoreMask() const { pthread_sigmask(SIG_SETMASK, &previous_mask_, nullptr); }

Signals HoldServerSignals() {
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  return Signals{SIGTERM, SIGINT, SIGHUP, SIGUSR1, SIGUSR2, SIGXCPU};
}

}  // namespace tierfs::cli

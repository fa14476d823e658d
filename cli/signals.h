#pragma once

#include <csignal>
#include <initializer_list>
#include <optional>

#include "base/system/fd.h"

namespace tierfs::cli {

// Holds signals back from the calling thread, and from threads that it starts, to be read from a descriptor.
// They stay blocked for the rest of the process's life, so a late one cannot cut its last words short.
class Signals {
 public:
  struct Caught {
    int number = 0;
    bool from_terminal = false;  // Then the whole foreground process group got it.
  };

  explicit Signals(std::initializer_list<int> numbers);

  // Readable while a signal is waiting.
  [[nodiscard]] int fd() const { return fd_.get(); }
  // Does not wait.
  [[nodiscard]] std::optional<Caught> Take() const;
  [[nodiscard]] Caught Wait() const;
  // For a child that is about to run another program.
  void RestoreMask() const;

 private:
  sigset_t previous_mask_{};
  Fd fd_;
};

// Holds back all that a scheduler or a terminal may send to a whole job, which a server must outlast. A
// broken pipe or a limit on file sizes then only fails the call.
Signals HoldServerSignals();

}  // namespace tierfs::cli

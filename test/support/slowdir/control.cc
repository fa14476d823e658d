#include "test/support/slowdir/control.h"

#include <fmt/core.h>

#include <sstream>

namespace tierfs::slowdir {

std::string Obey(const fs::emulator::Emulator& emulator, Faults& faults, const std::string& line) {
  std::istringstream words(line);
  std::string command;
  std::string pattern;
  int error = 0;
  const auto read_pattern = [&] { return !std::getline(words >> std::ws, pattern).fail(); };
  const auto read_refusal = [&] { return !(words >> error).fail() && error > 0 && read_pattern(); };

  words >> command;
  if (command == "traffic") {
    const fs::emulator::Status status = emulator.status();
    return fmt::format("{} {} {}", status.changes, status.read_bytes, status.written_bytes);
  }
  if (command == "refuse-writes" && read_refusal()) {
    faults.Refuse(Request::kWrite, error, pattern);
  } else if (command == "refuse-names" && read_refusal()) {
    faults.Refuse(Request::kNameChange, error, pattern);
  } else if (command == "refuse-queries" && read_refusal()) {
    faults.Refuse(Request::kQuery, error, pattern);
  } else if (command == "stall" && read_pattern()) {
    faults.Stall(pattern);
  } else if (command == "heal") {
    faults.Heal();
  } else {
    return "error: not a command: " + line;
  }
  return "ok";
}

}  // namespace tierfs::slowdir

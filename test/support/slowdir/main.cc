// The emulator of `tierfs emulate`, with faults on demand. It takes the commands of control.h on standard
// input, and unmounts when that ends: it cannot outlive the test that started it.

#include <cmath>
#include <cstdlib>
#include <iostream>
#include <set>
#include <string_view>

#include "test/support/slowdir/control.h"

namespace tierfs::slowdir {
namespace {

// Negative if `text` is not a number.
double ParseNumber(const char* text) {
  char* end = nullptr;
  const double number = std::strtod(text, &end);
  return end != text && *end == '\0' && std::isfinite(number) ? number : -1;
}

int Main(int argc, char** argv) {
  std::set<std::string_view> habits(argv + std::min(argc, 5), argv + argc);
  const bool silly_rename = habits.erase("silly-rename") != 0;
  const bool name_cache = habits.erase("name-cache") != 0;
  if (argc < 5 || ParseNumber(argv[3]) <= 0 || ParseNumber(argv[4]) < 0 || !habits.empty()) {
    std::cerr << "usage: slowdir STORE MOUNTPOINT MB_PER_SECOND LATENCY_MS [silly-rename] [name-cache]\n";
    return 2;
  }
  Faults faults;
  fs::emulator::Options options{.dir = argv[1],
                                .mountpoint = argv[2],
                                .spartan = true,
                                .silly_rename = silly_rename,
                                .name_cache = name_cache};
  options.hardware.backing.speed = {ParseNumber(argv[4]) / 1e3, ParseNumber(argv[3]) * 1e6};
  options.gate = [&](Request request, const char* path) { return faults.Admit(request, path); };
  // Without calibration, no single request is shorter than its model, which tests can rely on.
  const auto emulator = fs::emulator::Emulator::Start(std::move(options));
  if (!emulator) {
    std::cerr << "slowdir: " << emulator.error().Message() << '\n';
    return 1;
  }
  std::cout << "ready\n" << std::flush;
  for (std::string line; std::getline(std::cin, line);)
    std::cout << Obey(**emulator, faults, line) << '\n' << std::flush;
  faults.Heal();
  return 0;
}

}  // namespace
}  // namespace tierfs::slowdir

int main(int argc, char** argv) { return tierfs::slowdir::Main(argc, argv); }

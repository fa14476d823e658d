#include "test/support/slow_dir.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include <array>
#include <sstream>
#include <stdexcept>

#include "test/support/files.h"

namespace tierfs::test {

SlowDir::SlowDir(const Path& store, const Path& mountpoint, const SlowDirOptions& options) {
  std::array<int, 2> ends{};
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends.data()) != 0) ThrowErrno("socketpair");
  control_ = Fd(ends[0]);
  {
    const Fd theirs(ends[1]);
    Words words{BuiltProgram("slowdir"), store, mountpoint, std::to_string(options.megabytes_per_second),
                std::to_string(options.latency_ms)};
    if (options.silly_rename) words.emplace_back("silly-rename");
    if (options.name_cache) words.emplace_back("name-cache");
    process_.emplace(words, ProcessOptions{.input = theirs.get(), .output = theirs.get()});
  }
  ReadAnswer();  // "ready"
}

SlowDir::~SlowDir() {
  shutdown(control_.get(), SHUT_WR);
  process_->Wait(std::chrono::seconds(10));
}

SlowDir::Traffic SlowDir::traffic() {
  Traffic counted;
  std::istringstream(Ask("traffic")) >> counted.changes >> counted.read_bytes >> counted.written_bytes;
  return counted;
}

void SlowDir::RefuseWrites(int error, const std::string& pattern) {
  Ask(fmt::format("refuse-writes {} {}", error, pattern));
}

void SlowDir::RefuseQueries(int error, const std::string& pattern) {
  Ask(fmt::format("refuse-queries {} {}", error, pattern));
}

void SlowDir::RefuseNameChanges(int error, const std::string& pattern) {
  Ask(fmt::format("refuse-names {} {}", error, pattern));
}

void SlowDir::Stall(const std::string& pattern) { Ask("stall " + pattern); }

void SlowDir::Heal() { Ask("heal"); }

std::string SlowDir::Ask(const std::string& command) {
  const std::string line = command + "\n";
  if (send(control_.get(), line.data(), line.size(), MSG_NOSIGNAL) < 0) ThrowErrno("tell slowdir " + command);
  return ReadAnswer();
}

std::string SlowDir::ReadAnswer() {
  std::string answer;
  for (char next = 0; next != '\n'; answer += next) {
    if (read(control_.get(), &next, 1) != 1) throw std::runtime_error("slowdir ended: " + process_->err());
  }
  if (answer.starts_with("error")) throw std::runtime_error("slowdir: " + answer);
  return answer;
}

}  // namespace tierfs::test

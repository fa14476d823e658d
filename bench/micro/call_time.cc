// call_time write|fwrite|read|shuffle FILE BLOCK_BYTES BLOCKS
// Prints the seconds from the open to the close. Each block begins with its number, which reading checks.

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <iostream>
#include <numeric>
#include <random>
#include <string>
#include <vector>

#include "base/env/clock.h"

namespace {

using Numbers = std::vector<off_t>;

bool Write(const char* path, std::string& block, const Numbers& numbers) {
  const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
  const auto put = [&](off_t number) {
    std::memcpy(block.data(), &number, sizeof number);
    return write(fd, block.data(), block.size()) == std::ssize(block);
  };
  return std::ranges::all_of(numbers, put) && close(fd) == 0;
}

bool WriteBuffered(const char* path, std::string& block, const Numbers& numbers) {
  FILE* file = std::fopen(path, "wxe");
  if (file == nullptr) return false;
  const bool written = std::ranges::all_of(numbers, [&](off_t number) {
    std::memcpy(block.data(), &number, sizeof number);
    return std::fwrite(block.data(), block.size(), 1, file) == 1;
  });
  return std::fclose(file) == 0 && written;
}

bool Read(const char* path, std::string& block, const Numbers& numbers, bool seeks) {
  const int fd = open(path, O_RDONLY | O_CLOEXEC);
  const auto get = [&](off_t number) {
    const ssize_t got = seeks ? pread(fd, block.data(), block.size(), number * std::ssize(block))
                              : read(fd, block.data(), block.size());
    return got == std::ssize(block) && std::memcmp(block.data(), &number, sizeof number) == 0;
  };
  return std::ranges::all_of(numbers, get) && close(fd) == 0;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 5) return 2;
  const std::string work = argv[1];
  std::string block(std::max(std::stoul(argv[3]), sizeof(off_t)), 'x');
  Numbers numbers(std::stoul(argv[4]));
  std::iota(numbers.begin(), numbers.end(), 0);
  if (work == "shuffle") std::ranges::shuffle(numbers, std::mt19937(numbers.size()));

  const tierfs::Instant start = tierfs::Clock::Now();
  const auto put = work == "write" ? Write : WriteBuffered;
  const bool done = work.ends_with("write") ? put(argv[2], block, numbers)
                                            : Read(argv[2], block, numbers, work == "shuffle");
  if (!done) {
    std::cerr << "a call failed, or gave wrong bytes\n";
    return 1;
  }
  std::cout << tierfs::Seconds(tierfs::Clock::Now() - start) << '\n';
}

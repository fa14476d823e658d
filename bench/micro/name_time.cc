// name_time create|stat|miss|open|remove FOLDER FILES
// Prints the seconds that it takes to do that to each of so many small files, 200 to a directory.

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <iostream>
#include <map>
#include <string>
#include <vector>

#include "base/env/clock.h"

namespace {

constexpr size_t kFilesInDirectory = 200;
constexpr ssize_t kFileBytes = 3900;

// Each file begins with its name, which reading checks.
using Contents = std::array<char, kFileBytes>;

std::string_view NameIn(const std::string& path) { return std::string_view(path).substr(path.rfind('/')); }

bool Create(const std::string& path) {
  if (path.ends_with("/f0") && mkdir(path.substr(0, path.rfind('/')).c_str(), 0755) != 0) return false;
  Contents contents{};
  std::ranges::copy(NameIn(path), contents.begin());
  const int fd = open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);
  return write(fd, contents.data(), contents.size()) == kFileBytes && close(fd) == 0;
}

bool Stat(const std::string& path) {
  struct stat attr{};
  return stat(path.c_str(), &attr) == 0 && attr.st_size == kFileBytes;
}

bool Miss(const std::string& path) { return !Stat(path + ".missing") && errno == ENOENT; }

bool Open(const std::string& path) {
  Contents contents{};
  const int fd = open(path.c_str(), O_RDONLY | O_CLOEXEC);
  return read(fd, contents.data(), contents.size()) == kFileBytes && close(fd) == 0 &&
         contents.data() == NameIn(path);
}

bool Remove(const std::string& path) { return unlink(path.c_str()) == 0; }

}  // namespace

int main(int argc, char** argv) {
  const std::map<std::string, bool (*)(const std::string&)> works = {
      {"create", Create}, {"stat", Stat}, {"miss", Miss}, {"open", Open}, {"remove", Remove}};
  if (argc != 4 || !works.contains(argv[1])) return 2;
  std::vector<std::string> paths(std::stoul(argv[3]), argv[2]);
  for (size_t at = 0; at < paths.size(); ++at)
    paths[at] +=
        "/d" + std::to_string(at / kFilesInDirectory) + "/f" + std::to_string(at % kFilesInDirectory);

  const tierfs::Instant start = tierfs::Clock::Now();
  if (!std::ranges::all_of(paths, works.at(argv[1]))) {
    std::cerr << "a call failed, or gave a wrong answer\n";
    return 1;
  }
  std::cout << tierfs::Seconds(tierfs::Clock::Now() - start) << '\n';
}

#include "test/preload/preload_test.h"

#include <sys/wait.h>

#include <csignal>
#include <nlohmann/json.hpp>

namespace tierfs::test {

Forked::Forked(const std::function<bool()>& work) : pid_(fork()) {
  if (pid_ < 0) ThrowErrno("fork");
  if (pid_ == 0) _exit(work() ? 0 : 1);
}

Forked::~Forked() {
  if (pid_ != 0 && kill(pid_, SIGKILL) == 0) waitpid(pid_, nullptr, 0);
}

int Forked::Wait() {
  int status = 0;
  if (waitpid(pid_, &status, WUNTRACED) < 0) ThrowErrno("wait");
  if (WIFSTOPPED(status)) return 128 + WSTOPSIG(status);
  pid_ = 0;
  return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

void Forked::Continue() const { kill(pid_, SIGCONT); }

uint64_t PreloadTest::Counted(const std::string& field) const {
  return nlohmann::json::parse(Tierfs({"status", mount_, "--json"}).out).at("preload").at(field);
}

Fd PreloadTest::WriteLeased(int access) const {
  Fd file = OpenPath(file_, access | O_CREAT | O_TRUNC);
  if (!WriteInBlocks(file.get(), data_)) ThrowErrno("write");
  return file;
}

std::string PreloadTest::Printed(const std::string& script) const {
  const Outcome outcome = RunShell(script, mount_);
  EXPECT_TRUE(Succeeded(outcome));
  return outcome.out;
}

void PreloadTest::ExpectToLand(const std::string& contents) {
  UnmountTierfs();
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "file"), contents));
}

bool WriteInBlocks(int fd, std::string_view data, size_t block) {
  while (!data.empty()) {
    const ssize_t written = write(fd, data.data(), std::min(block, data.size()));
    if (written <= 0) return false;
    data.remove_prefix(written);
  }
  return true;
}

std::string ReadInBlocks(int fd, size_t block) {
  std::string all;
  std::string some(block, '\0');
  for (ssize_t got = 0; (got = read(fd, some.data(), block)) != 0; all.append(some, 0, got)) {
    if (got < 0) ThrowErrno("read");
  }
  return all;
}

}  // namespace tierfs::test

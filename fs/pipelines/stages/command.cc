// command: any program from standard input to standard output. The values are its name and arguments.

#include <poll.h>
#include <sys/wait.h>

#include <algorithm>
#include <csignal>

#include "base/text.h"
#include "base/units.h"
#include "fs/pipelines/stages/child.h"
#include "fs/pipelines/stages/stage.h"

namespace tierfs::pipeline {
namespace {

// Of the end of its standard error.
constexpr size_t kMostQuotedBytes = 300;
constexpr Duration kLongestPoll = std::chrono::milliseconds(50);

// A write to a program that has stopped reading then only fails.
void BlockBrokenPipes() {
  sigset_t mask{};
  sigemptyset(&mask);
  sigaddset(&mask, SIGPIPE);
  pthread_sigmask(SIG_BLOCK, &mask, nullptr);
}

class Command final : public Stage {
 public:
  explicit Command(const Setting& setting) : setting_(setting) {}

  // Like `head`, a program may stop reading early. Only its status says whether it failed.
  Result<> Write(Bytes data) override {
    TRY(Start());
    while (!data.empty() && child_->input.valid()) TRY(Exchange(data, kLongestPoll));
    return CheckStatus();
  }

  Result<> Finish() override {
    TRY(Start());
    child_->input = Fd();
    Bytes nothing;
    while (child_->output.valid()) TRY(Exchange(nothing, kLongestPoll));
    for (Duration pause = std::chrono::microseconds(100); !child_->Status();
         pause = std::min(2 * pause, kLongestPoll))
      TRY(Exchange(nothing, pause));
    return CheckStatus();
  }

 private:
  [[nodiscard]] const std::string& program() const { return setting_.spec.values.front(); }

  Result<> Start() {
    if (child_) return {};
    BlockBrokenPipes();
    const Recipe& recipe = setting_.context.recipe();
    Result<std::unique_ptr<Child>> child =
        Child::Start(setting_.spec.values, recipe.working_dir, recipe.search_path);
    if (!child) return setting_.Fault("cannot run {}: {}", program(), child.error().Message());
    child_ = *std::move(child);
    buffer_.resize(kSliceBytes);
    return {};
  }

  // Waits until a pipe is ready, and moves what it can. Takes what was written off `data`.
  Result<> Exchange(Bytes& data, Duration patience) {
    TRY(setting_.context.Pace());
    std::array<pollfd, 3> pipes{{{.fd = data.empty() ? -1 : child_->input.get(), .events = POLLOUT},
                                 {.fd = child_->output.get(), .events = POLLIN},
                                 {.fd = child_->errors.get(), .events = POLLIN}}};
    const timespec limit{.tv_nsec = patience.count()};
    // A program that has failed may have left a child that holds its pipes.
    if (ppoll(pipes.data(), pipes.size(), &limit, nullptr) <= 0) return CheckStatus();
    if (pipes[0].revents != 0) TRY(Send(data));
    if (pipes[2].revents != 0) TRY(ReceiveErrors());
    return pipes[1].revents != 0 ? setting_.next.Write(TRY(Receive(child_->output))) : Result<>();
  }

  Result<> Send(Bytes& data) {
    const ssize_t sent = write(child_->input.get(), data.data(), data.size());
    if (sent >= 0) {
      data = data.subspan(sent);
    } else if (errno == EPIPE) {
      child_->input = Fd();
    } else if (errno != EAGAIN && errno != EINTR) {
      return Errno("write to " + program());
    }
    return {};
  }

  // Closes the pipe at its end.
  Result<Bytes> Receive(Fd& pipe) {
    const ssize_t got = read(pipe.get(), buffer_.data(), buffer_.size());
    if (got < 0 && errno != EAGAIN && errno != EINTR) return Errno("read from " + program());
    if (got == 0) pipe = Fd();
    const Bytes data(buffer_.data(), std::max<ssize_t>(got, 0));
    printed_bytes_ += data.size();
    if (printed_bytes_ <= setting_.context.max_output_bytes()) return data;
    return setting_.Fault("{} printed more than {}, which the rule's max_output sets", program(),
                          FormatSize(setting_.context.max_output_bytes()));
  }

  Result<> ReceiveErrors() {
    const Bytes said = TRY(Receive(child_->errors));
    last_words_.append(said.data(), said.size());
    last_words_.erase(0, last_words_.size() - std::min(last_words_.size(), kMostQuotedBytes));
    return {};
  }

  Result<> CheckStatus() {
    const int status = child_->Status().value_or(0);
    if (status == 0) return {};
    if (child_->errors.valid()) TRY(ReceiveErrors());
    const std::string_view said = Trim(last_words_);
    const bool killed = WIFSIGNALED(status);
    return setting_.Fault("{} {} {}{}", program(), killed ? "was killed by signal" : "ended with status",
                          killed ? WTERMSIG(status) : WEXITSTATUS(status),
                          said.empty() ? "" : fmt::format(", saying \"{}\"", Printable(said)));
  }

  Setting setting_;
  std::unique_ptr<Child> child_;
  std::vector<char> buffer_;
  uint64_t printed_bytes_ = 0;
  std::string last_words_;
};

}  // namespace

MadeStage MakeCommand(const Setting& setting) {
  TRY(setting.Allow({}));
  const std::vector<std::string>& words = setting.spec.values;
  if (words.empty() || words.front().empty())
    return setting.Fault(R"(it names no program; write it like {{ command = ["cut", "-f1"] }})");
  if (std::ranges::any_of(words,
                          [](const std::string& word) { return word.find('\0') != std::string::npos; }))
    return setting.Fault("a word has a NUL byte, which no program can be given; remove it");
  return MadeStage(std::make_unique<Command>(setting));
}

}  // namespace tierfs::pipeline

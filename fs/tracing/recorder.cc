#include "fs/tracing/recorder.h"

#include <fcntl.h>
#include <fmt/compile.h>
#include <poll.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <algorithm>

#include "base/env/blocking.h"
#include "base/env/thread.h"
#include "base/log.h"
#include "base/text.h"
#include "fs/tracing/path_cell.h"

namespace tierfs::trace {
namespace {

constexpr std::string_view kHeader = "time,op,path,offset,size,duration,thread\n";
// The writer starts on this many rows, or on fewer once they have waited.
constexpr size_t kRowsAWrite = 4096;
constexpr Duration kLongestDelay = std::chrono::seconds(1);
constexpr size_t kMostQueuedRows = 32768;
constexpr size_t kWriteBytes = 128 << 10;

Error CannotRecord(const std::filesystem::path& file, const Error& cause) {
  // EINVAL would pass for wrong usage.
  return Explained(cause.code == EINVAL ? EIO : cause.code,
                   fmt::format("cannot record to {}: {}; give --trace another file", Printable(file.native()),
                               cause.Message()));
}

Result<> ClaimAndEmpty(const Fd& file) {
  struct stat attr{};
  if (fstat(file.get(), &attr) != 0) return Errno();
  if (!S_ISREG(attr.st_mode)) return {};
  // Some file systems have no locks, and that is no reason to refuse.
  if (flock(file.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
    return Explained(EBUSY, "another mount records to it");
  }
  return ftruncate(file.get(), 0) == 0 ? Result<>() : Errno();
}

void AppendRow(const Recorder::Row& row, Instant start, fmt::memory_buffer& text) {
  constexpr uint64_t kMillion = 1'000'000;
  const auto microseconds = [&](Instant moment) -> uint64_t {
    return std::chrono::duration_cast<std::chrono::microseconds>(moment - start).count();
  };
  const uint64_t time = microseconds(row.start);
  const uint64_t duration = microseconds(row.end) - time;
  fmt::format_to(fmt::appender(text), FMT_COMPILE("{}.{:06},{},{},{},{},{}.{:06},{}\n"), time / kMillion,
                 time % kMillion, row.op == Access::Op::kRead ? "read" : "write", *row.name, row.offset,
                 row.size, duration / kMillion, duration % kMillion, row.thread);
}

}  // namespace

Result<std::unique_ptr<Recorder>> Recorder::Open(const std::filesystem::path& file, Duration patience) {
  // Without O_NONBLOCK, a pipe that nobody reads would hold us for ever.
  Fd descriptor(open(file.c_str(), O_WRONLY | O_CREAT | O_NONBLOCK | O_NOCTTY | O_CLOEXEC, 0600));
  const Result<> claimed = descriptor.valid() ? ClaimAndEmpty(descriptor) : Errno();
  if (!claimed) return CannotRecord(file, claimed.error());
  std::unique_ptr<Recorder> recorder(new Recorder(file, std::move(descriptor), patience));
  if (const Result<> begun = recorder->WriteWhole(kHeader); !begun) return CannotRecord(file, begun.error());
  recorder->writer_ = Thread([running = recorder.get()] { running->Run(); });
  return recorder;
}

Recorder::Recorder(std::filesystem::path path, Fd file, Duration patience)
    : path_(std::move(path)), file_(std::move(file)), patience_(patience) {}

Recorder::~Recorder() {
  {
    const MutexLock lock(mutex_);
    ending_ = true;
  }
  work_.NotifyOne();
  writer_.Join();
}

Recorder::Name Recorder::NameOf(std::string_view path) {
  return std::make_shared<const std::string>(PathToCell(path));
}

void Recorder::Add(Row row) {
  MutexLock lock(mutex_);
  const auto has_room = [&]() REQUIRES(mutex_) { return failure_ || queue_.size() < kMostQueuedRows; };
  if (!has_room()) {
    AboutToBlock();
    if (!progress_.WaitFor(lock, patience_, has_room)) Fail(Error{ETIMEDOUT});
  }
  if (failure_) return;
  queue_.push_back(std::move(row));
  ++rows_added_;
  if (queue_.size() == 1 || queue_.size() == kRowsAWrite) work_.NotifyOne();
}

void Recorder::Flush() {
  MutexLock lock(mutex_);
  const uint64_t wanted = rows_added_;
  hurried_ = !queue_.empty();
  work_.NotifyOne();
  if (!progress_.WaitFor(lock, patience_,
                         [&]() REQUIRES(mutex_) { return failure_ || rows_written_ >= wanted; })) {
    Fail(Error{ETIMEDOUT});
  }
}

std::optional<std::string> Recorder::failure() const {
  const MutexLock lock(mutex_);
  return failure_;
}

void Recorder::Run() {
  std::vector<Row> batch;
  MutexLock lock(mutex_);
  while (true) {
    work_.Wait(lock, [&]() REQUIRES(mutex_) { return ending_ || !queue_.empty(); });
    work_.WaitFor(lock, kLongestDelay,
                  [&]() REQUIRES(mutex_) { return ending_ || hurried_ || queue_.size() >= kRowsAWrite; });
    if (queue_.empty()) return;
    hurried_ = false;
    batch.swap(queue_);
    const uint64_t reached = rows_added_;
    progress_.NotifyAll();

    lock.unlock();
    const Result<> written = WriteRows(batch);
    batch.clear();
    lock.lock();

    if (!written) Fail(written.error());
    rows_written_ = reached;
    progress_.NotifyAll();
  }
}

Result<> Recorder::WriteRows(std::vector<Row>& rows) {
  // They were added as they ended.
  if (!std::ranges::is_sorted(rows, {}, &Row::start)) std::ranges::stable_sort(rows, {}, &Row::start);
  fmt::memory_buffer text;
  for (const Row& row : rows) {
    AppendRow(row, start_, text);
    if (text.size() < kWriteBytes && &row != &rows.back()) continue;
    TRY(WriteWhole({text.data(), text.size()}));
    text.clear();
  }
  // A network file system reports a failed write only when a descriptor is closed.
  const int copy = fcntl(file_.get(), F_DUPFD_CLOEXEC, 0);
  return copy < 0 || close(copy) == 0 ? Result<>() : Errno();
}

// On a failure the file is cut back, since half a row could pass for a whole one.
Result<> Recorder::WriteWhole(std::string_view text) {
  const auto patience_ms = std::chrono::duration_cast<std::chrono::milliseconds>(patience_).count();
  for (std::string_view rest = text; !rest.empty();) {
    const ssize_t count = write(file_.get(), rest.data(), rest.size());
    if (count >= 0) {
      rest.remove_prefix(count);
    } else if (errno == EAGAIN) {
      pollfd room{.fd = file_.get(), .events = POLLOUT};
      if (poll(&room, 1, static_cast<int>(patience_ms)) == 0) return Error{ETIMEDOUT};
    } else if (errno != EINTR) {
      const Error error = Errno();
      std::ignore = ftruncate(file_.get(), static_cast<off_t>(file_bytes_));
      return error;
    }
  }
  file_bytes_ += text.size();
  return {};
}

void Recorder::Fail(const Error& cause) {
  if (failure_) return;
  failure_ = fmt::format(
      "the trace is incomplete: {}; the job's files are not affected; for a whole trace, give "
      "--trace a file on a local disk with room",
      cause.code == ETIMEDOUT ? "the file stopped taking rows" : cause.Message());
  LogWarning("{}: {}", path_.native(), *failure_);
  queue_.clear();
  progress_.NotifyAll();
}

}  // namespace tierfs::trace

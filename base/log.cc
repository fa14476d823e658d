#include "base/log.h"

#include <fcntl.h>
#include <spdlog/logger.h>
#include <spdlog/sinks/rotating_file_sink.h>
#include <sys/stat.h>

#include <memory>
#include <mutex>

#include "base/bytes.h"
#include "base/text.h"

namespace tierfs {
namespace {

constexpr size_t kFileBytes = 4 * kMiB;
constexpr size_t kOlderFiles = 1;

struct Log {
  std::mutex mutex;  // A real one, since simulations that run side by side share it.
  std::unique_ptr<spdlog::logger> logger;
};

// Never destroyed, since threads may log while the process exits.
Log& TheLog() {
  static Log* const log = new Log;
  return *log;
}

void MakePrivate(const spdlog::filename_t& /*name*/, std::FILE* file) {
  fchmod(fileno(file), S_IRUSR | S_IWUSR);
  fcntl(fileno(file), F_SETFD, FD_CLOEXEC);
}

}  // namespace

Result<> LogToFile(const std::string& path) {
  spdlog::file_event_handlers handlers;
  handlers.after_open = MakePrivate;
  std::unique_ptr<spdlog::logger> logger;
  try {
    logger = std::make_unique<spdlog::logger>(
        "tierfs", std::make_shared<spdlog::sinks::rotating_file_sink_st>(path, kFileBytes, kOlderFiles,
                                                                         /*rotate_on_open=*/false, handlers));
  } catch (const spdlog::spdlog_ex& error) {
    return Explained(EIO, error.what());
  }
  logger->set_pattern("%Y-%m-%d %H:%M:%S.%e %l: %v");
  logger->flush_on(spdlog::level::info);
  // A full disk under the log is no reason to disturb the job.
  logger->set_error_handler([](const std::string& /*message*/) {});
  const std::lock_guard lock(TheLog().mutex);
  TheLog().logger = std::move(logger);
  return {};
}

void WriteLog(LogLevel level, std::string_view line) {
  const int saved_errno = errno;
  const std::lock_guard lock(TheLog().mutex);
  if (TheLog().logger == nullptr) return;
  const std::string text = Printable(line);
  TheLog().logger->log(level == LogLevel::kInfo ? spdlog::level::info : spdlog::level::warn,
                       spdlog::string_view_t(text));
  errno = saved_errno;
}

}  // namespace tierfs

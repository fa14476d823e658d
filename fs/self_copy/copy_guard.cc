#include "fs/self_copy/copy_guard.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <array>
#include <csignal>

#include "base/bytes.h"
#include "base/system/fd.h"
#include "base/system/proc_stat.h"
#include "base/system/read_file.h"

namespace tierfs::fs {
namespace {

// Every lookup asks, so the file stays open. It shows the name after an exec, and fails once the process is
// gone.
std::string ProgramOf(pid_t pid) {
  thread_local pid_t last_pid = 0;
  thread_local Fd comm;
  std::array<char, 16> bytes{};
  ssize_t size =
      std::exchange(last_pid, pid) == pid ? ::pread(comm.get(), bytes.data(), bytes.size(), 0) : -1;
  if (size < 0) {
    comm = Fd(::open(fmt::format("/proc/{}/comm", pid).c_str(), O_RDONLY | O_CLOEXEC));
    size = ::pread(comm.get(), bytes.data(), bytes.size(), 0);
  }
  return {bytes.data(), static_cast<size_t>(std::max<ssize_t>(size - 1, 0))};  // Without its line end.
}

// Tells a process from a later one with its id, and from itself after an exec: when it began, and where its
// arguments lie. Empty if that is not to be had.
std::string RunOf(pid_t pid) {
  constexpr size_t kBegan = 22;
  constexpr size_t kArguments = 48;
  const Result<std::string> stat = ReadSmallFile(fmt::format("/proc/{}/stat", pid), kPageBytes);
  if (!stat || ProcStatField(*stat, kArguments + 1).empty()) return "";
  return fmt::format("{} {} {} ", ProcStatField(*stat, kBegan), ProcStatField(*stat, kArguments),
                     ProcStatField(*stat, kArguments + 1));
}

}  // namespace

CopyGuard::PlanPtr CopyGuard::PlanOf(MetadataService& file_system, pid_t pid, CopyPlan::Program program) {
  std::error_code error;
  const std::filesystem::path cwd = std::filesystem::read_symlink(fmt::format("/proc/{}/cwd", pid), error);
  const std::string run = RunOf(pid);
  MutexLock lock(mutex_);
  if (const auto known = copiers_.find(pid);
      known != copiers_.end() && known->second.run == run + cwd.native())
    return known->second.plan;
  lock.unlock();
  const auto plan = std::make_shared<const CopyPlan>(program, pid, file_system, views_);
  lock.lock();
  absl::erase_if(copiers_, [](const auto& copier) { return kill(copier.first, 0) != 0 && errno == ESRCH; });
  if (!run.empty()) copiers_[pid] = {run + cwd.native(), plan};
  return plan;
}

Result<> CopyGuard::Check(MetadataService& file_system, pid_t pid, mode_t mode, const Locate& locate) {
  if (pid <= 0 || !needed()) return {};
  const CopyPlan::Program program = CopyPlan::Classify(ProgramOf(pid));
  if (program == CopyPlan::Program::kOther || program == CopyPlan::Program::kComparer) return {};
  const PlanPtr plan = PlanOf(file_system, pid, program);
  if (plan->harmless()) return {};
  const GuardedFile file = TRY(locate());
  if (file.path.empty() || !plan->Endangers(file, mode)) return {};
  return Error{EBUSY,
               fmt::format("{} was about to be copied onto itself in the backing directory", file.path)};
}

bool CopyGuard::MayCopy(MetadataService& file_system, pid_t pid, const Locate& locate) {
  const PlanPtr plan = PlanOf(file_system, pid, CopyPlan::Classify(ProgramOf(pid)));
  if (plan->harmless()) return false;
  const Result<GuardedFile> file = locate();
  return file && !file->path.empty() && plan->Endangers(*file, S_IFREG);
}

bool CopyGuard::ReadsBackingPath(pid_t pid, const GuardedFile& file) const {
  namespace stdfs = std::filesystem;
  std::error_code error;
  for (stdfs::directory_iterator fd(fmt::format("/proc/{}/fd", pid), error), end; !error && fd != end;
       fd.increment(error)) {
    std::error_code closed;
    const stdfs::path target = stdfs::read_symlink(*fd, closed);
    if (target != views_.backing / file.path && target != views_.backing / file.backing_path) continue;
    // The link has the permissions that the descriptor was opened with.
    if ((stdfs::symlink_status(*fd, closed).permissions() & stdfs::perms::owner_write) == stdfs::perms::none)
      return true;
  }
  return false;
}

bool CopyGuard::OnlyCopies(pid_t pid) {
  return CopyPlan::Classify(ProgramOf(pid)) == CopyPlan::Program::kCopier;
}

}  // namespace tierfs::fs

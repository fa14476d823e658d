#include "tiers/models/shared_device.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/statvfs.h>

#include <algorithm>
#include <vector>

#include "base/bytes.h"
#include "base/log.h"
#include "base/text.h"
#include "base/units.h"

namespace tierfs::tiers {
namespace {

using std::filesystem::path;

struct DeadJob {
  path pool;
  Timestamp last_active;
};

// The claims in a directory. None stays open, since there may be more than a process has descriptors.
struct Census {
  uint64_t live_jobs = 0;
  uint64_t promised_bytes = 0;  // Reserved by live jobs, and not yet taken from the device.
  std::vector<DeadJob> dead_jobs;
};

struct Space {
  uint64_t total_bytes = 0;  // Zero for a tmpfs without a limit.
  uint64_t free_bytes = 0;
  uint64_t block_bytes = 0;
};

Result<Space> SpaceOf(const path& directory) {
  struct statvfs device{};
  if (statvfs(directory.c_str(), &device) != 0) return Errno("measure " + directory.string());
  return Space{device.f_blocks * device.f_frsize, device.f_bavail * device.f_frsize, device.f_frsize};
}

// Anybody can write a claim, so it speaks only for a file of the same owner, under that file's only name.
bool IsPoolOf(const ClaimFile& claim, const struct stat& pool) {
  return S_ISREG(pool.st_mode) && pool.st_nlink == 1 && pool.st_uid == claim.attr().st_uid;
}

uint64_t AllocatedBytes(const ClaimFile& claim) {
  struct stat pool{};
  if (lstat(claim.pool().c_str(), &pool) != 0 || !IsPoolOf(claim, pool)) return 0;
  return static_cast<uint64_t>(pool.st_blocks) * S_BLKSIZE;
}

Result<Census> TakeCensus(const path& directory, uint64_t device_bytes) {
  Census census;
  std::error_code error;
  for (std::filesystem::directory_iterator entry(directory, error), end; entry != end;
       entry.increment(error)) {
    if (entry->path().extension() != ClaimFile::kSuffix) continue;
    const auto claim = ClaimFile::Inspect(path(entry->path()).replace_extension());
    if (!claim) continue;
    if (claim->OwnerLives()) {
      ++census.live_jobs;
      const uint64_t unused = Excess(claim->shape().capacity_bytes, AllocatedBytes(*claim));
      census.promised_bytes += std::min(unused, device_bytes - census.promised_bytes);
    } else {
      census.dead_jobs.push_back({claim->pool(), Timestamp::From(claim->attr().st_mtim)});
    }
  }
  if (error) return Error{.code = error.value(), .context = "list the jobs in " + directory.string()};
  std::ranges::sort(census.dead_jobs, {}, &DeadJob::last_active);
  return census;
}

void PunchCleanChunks(const Fd& pool, std::string_view marks, uint64_t chunk_bytes) {
  for (size_t begin = marks.find(ClaimFile::kClean); begin != std::string_view::npos;) {
    const size_t end = std::min(marks.size(), marks.find_first_not_of(ClaimFile::kClean, begin));
    const auto offset = static_cast<off_t>(begin * chunk_bytes);
    const auto size = static_cast<off_t>((end - begin) * chunk_bytes);
    if (TEMP_FAILURE_RETRY(fallocate(pool.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, size)) !=
        0) {
      break;
    }
    begin = marks.find(ClaimFile::kClean, end);
  }
  // A journalling file system counts the blocks as free only once that is committed.
  fsync(pool.get());
}

// Does what it can. What it cannot free shows in the refusal.
void Reclaim(const path& name) {
  auto claim = ClaimFile::Inspect(name);
  if (!claim || (geteuid() != 0 && claim->attr().st_uid != geteuid())) return;
  const auto marks = claim->ReadMarks();
  if (!marks) return;
  struct stat attr{};
  if (lstat(name.c_str(), &attr) != 0) {
    if (errno == ENOENT) LogIfFailed(claim->Remove());
    return;
  }
  if (!IsPoolOf(*claim, attr)) return;
  const Fd pool(open(name.c_str(), O_WRONLY | O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC));
  if (!pool.valid() || fstat(pool.get(), &attr) != 0 || !IsPoolOf(*claim, attr)) return;
  LogInfo("reclaiming the clean space of {}, whose job has ended", name.string());
  PunchCleanChunks(pool, *marks, claim->shape().chunk_bytes);
  const bool all_clean = marks->find_first_not_of(ClaimFile::kClean) == std::string::npos &&
                         static_cast<uint64_t>(attr.st_size) <= marks->size() * claim->shape().chunk_bytes;
  if (all_clean && unlink(name.c_str()) == 0) LogIfFailed(claim->Remove());
}

// What dead jobs still hold.
struct Remains {
  uint64_t dirty_bytes = 0;
  uint64_t clean_bytes = 0;
};

Remains RemainsOf(const std::vector<DeadJob>& jobs) {
  Remains remains;
  for (const DeadJob& job : jobs) {
    const auto claim = ClaimFile::Inspect(job.pool);
    if (!claim) continue;
    const uint64_t held = AllocatedBytes(*claim);
    uint64_t dirty = held;
    if (const auto marks = claim->ReadMarks()) {
      const uint64_t unmarked = marks->size() - std::ranges::count(*marks, ClaimFile::kClean);
      dirty = std::min(held, unmarked * claim->shape().chunk_bytes);
    }
    remains.dirty_bytes += dirty;
    remains.clean_bytes += held - dirty;
  }
  return remains;
}

Error Refusal(const path& directory, ClaimFile::Shape shape, const Space& space, const Census& census) {
  const Remains remains = RemainsOf(census.dead_jobs);
  std::string causes =
      fmt::format("{} is free, {} of that is reserved by {}, and dead jobs' dirty data holds {}",
                  FormatSize(space.free_bytes), FormatSize(std::min(space.free_bytes, census.promised_bytes)),
                  Counted(census.live_jobs, "running job"), FormatSize(remains.dirty_bytes));
  if (remains.clean_bytes > 0) {
    causes +=
        fmt::format(" (their clean data holds {} more, which only a job of its owner or of root can reclaim)",
                    FormatSize(remains.clean_bytes));
  }
  std::string remedies = "give a smaller size";
  if (census.live_jobs > 0) remedies += ", or wait for a job to end";
  if (remains.dirty_bytes + remains.clean_bytes > 0)
    remedies += ", or have the dead jobs' owners run tierfs recover";
  return Explained(ENOSPC,
                   fmt::format("no room to reserve {} in {}: {}; {}", FormatSize(shape.capacity_bytes),
                               directory.string(), causes, remedies));
}

bool Fits(ClaimFile::Shape shape, const Space& space, const Census& census) {
  const uint64_t claim_bytes = RoundUp(ClaimFile::kHeaderBytes + shape.chunks(), space.block_bytes);
  return shape.capacity_bytes + claim_bytes <= Excess(space.free_bytes, census.promised_bytes);
}

}  // namespace

Result<> MakeRoomOnDevice(const path& directory, ClaimFile::Shape shape) {
  const uint64_t device_bytes = TRY(SpaceOf(directory)).total_bytes;
  if (device_bytes == 0) return {};
  // The pools are measured before the device, so what a job takes in between counts twice and not never.
  const Census census = TRY(TakeCensus(directory, device_bytes));
  Space space = TRY(SpaceOf(directory));
  for (const DeadJob& job : census.dead_jobs) {
    if (Fits(shape, space, census)) break;
    Reclaim(job.pool);
    space = TRY(SpaceOf(directory));
  }
  if (Fits(shape, space, census)) return {};
  return Refusal(directory, shape, space, census);
}

}  // namespace tierfs::tiers

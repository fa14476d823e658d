#include <fcntl.h>
#include <sys/file.h>

#include "fs/fuse/operations/adapter.h"

// The kernel sends these only to a mount that other nodes share.
namespace tierfs::fs::fuse {
namespace {

Lock::Type TypeOf(bool reads, bool writes) {
  if (writes) return Lock::Type::kWrite;
  return reads ? Lock::Type::kRead : Lock::Type::kUnlock;
}

Lock ToLock(const struct flock& range, const fuse_file_info& info) {
  Lock lock{.type = TypeOf(range.l_type == F_RDLCK, range.l_type == F_WRLCK),
            .first = static_cast<uint64_t>(range.l_start),
            .owner = info.lock_owner,
            .pid = range.l_pid};
  if (range.l_len > 0) lock.last = lock.first + range.l_len - 1;
  return lock;
}

Result<> GetLock(const Request& request, fuse_ino_t /*inode*/, fuse_file_info* info, struct flock* range) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  const std::optional<Lock> other =
      TRY(request.adapter.sharing->TestLock(*handle->file, ToLock(*range, *info)));
  struct flock answer{.l_type = F_UNLCK};
  if (other) {
    answer = {.l_type = static_cast<int16_t>(other->type == Lock::Type::kRead ? F_RDLCK : F_WRLCK),
              .l_start = static_cast<off_t>(other->first),
              .l_len = static_cast<off_t>(other->last == Lock().last ? 0 : other->last - other->first + 1),
              .l_pid = other->pid};
  }
  fuse_reply_lock(request.Finish(), &answer);
  return {};
}

Result<> SetLock(const Request& request, fuse_ino_t /*inode*/, fuse_file_info* info, struct flock* range,
                 int waits) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  return request.Reply(request.adapter.sharing->SetLock(*handle->file, ToLock(*range, *info), waits != 0));
}

Result<> Flock(const Request& request, fuse_ino_t /*inode*/, fuse_file_info* info, int operation) {
  const auto handle = TRY(request.adapter.files.Find(info->fh));
  const Lock lock{.type = TypeOf((operation & LOCK_SH) != 0, (operation & LOCK_EX) != 0),
                  .is_flock = true,
                  .owner = info->lock_owner,
                  .pid = request.caller().pid};
  return request.Reply(request.adapter.sharing->SetLock(*handle->file, lock, (operation & LOCK_NB) == 0));
}

}  // namespace

void AddLockOps(fuse_lowlevel_ops& ops) {
  ops.getlk = Serve<GetLock>;
  ops.setlk = Serve<SetLock>;
  ops.flock = Serve<Flock>;
}

}  // namespace tierfs::fs::fuse

#include <csignal>
#include <cstring>

#include "fs/fuse/operations/adapter.h"
#include "fs/lending/lender.h"

// The preload library's calls.

namespace tierfs::fs::fuse {
namespace {

Result<lease_grant> Lend(const Request& request, InodeId inode, FileHandle& handle,
                         const lease_request& wanted) {
  Adapter& adapter = request.adapter;
  const bool writes = wanted.writes != 0;
  if (!(writes ? handle.writable() : handle.readable())) return Error{.code = EBADF};
  const pid_t thread = request.caller().pid;
  const auto allowed = [&] {
    return adapter.modes.AllowsLease(inode, writes) &&
           (!writes || adapter.modes.SizeIsSettled(inode, thread));
  };
  // In another namespace the process has another number, and its end could not be told.
  const bool is_known = tgkill(wanted.pid, thread, 0) == 0 || errno == EPERM;
  if (!handle.lendable || !is_known || !allowed()) return Error{.code = EAGAIN};
  lease_grant grant{};
  const auto lend = [&]() -> Result<> {
    grant = TRY(request.fs.lender()->Lend(*handle.file, wanted));
    if (!allowed()) {
      // It is still the process's to return.
      request.fs.lender()->Recall(inode);
    } else if (writes) {
      // First, so that stat never shows the size that follows.
      fuse_lowlevel_notify_inval_inode(adapter.session, inode, -1, 0);
      adapter.pages->GrowTo(inode, FileEnd::kToldSize);
    }
    return {};
  };
  if (writes && request.caller().uid != 0) TRY(ClearSetId(adapter, inode));
  if (writes) TRY(PrepareDirectWrite(request.fs, inode, handle));
  TRY(writes ? adapter.modes.EndOf(inode)->Lend(lend) : lend());
  handle.NoteRead();
  return grant;
}

template <typename Answer>
Result<> ReplyWith(const Request& request, const Answer& answer) {
  fuse_reply_ioctl(request.Finish(), 0, &answer, sizeof answer);
  return {};
}

Result<> Control(const Request& request, fuse_ino_t inode, unsigned command, void* /*address*/,
                 fuse_file_info* info, unsigned /*flags*/, const void* input, size_t input_bytes,
                 size_t /*output_bytes*/) {
  if (command == LEASE_SYNC) {
    const Result<std::string> done = request.fs.GetXattr(kRootInode, "user.tierfs.sync");
    return ReplyWith(request,
                     lease_synced{.command = command, .error = done ? 0 : ReportError(done.error())});
  }
  Lender* lender = request.fs.lender();
  if (lender != nullptr && command == LEASE_FIND_MOUNT) return ReplyWith(request, TRY(lender->Offer()));
  if (lender == nullptr || command != LEASE_ASK || input_bytes < sizeof(lease_request))
    return Error{.code = ENOTTY};
  lease_request wanted{};
  std::memcpy(&wanted, input, sizeof wanted);
  return ReplyWith(request, TRY(Lend(request, inode, *TRY(request.adapter.files.Find(info->fh)), wanted)));
}

}  // namespace

void AddLeaseOps(fuse_lowlevel_ops& ops) { ops.ioctl = Serve<Control>; }

}  // namespace tierfs::fs::fuse

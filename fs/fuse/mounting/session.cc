#include "fs/fuse/mounting/session.h"

#include <array>
#include <cstdarg>
#include <cstdio>

#include "base/env/blocking.h"
#include "base/log.h"
#include "base/system/exec.h"
#include "fs/fuse/mounting/handshake.h"
#include "fs/fuse/operations/adapter.h"

namespace tierfs::fs::fuse {
namespace {

[[gnu::format(printf, 2, 0)]] void LogForLibfuse(fuse_log_level /*level*/, const char* format, va_list args) {
  std::array<char, 512> line{};
  if (std::vsnprintf(line.data(), line.size(), format, args) <= 0) return;
  const std::string_view text = line.data();
  WriteLog(LogLevel::kWarning, text.substr(0, text.find('\n')));
}

fuse_lowlevel_ops Operations() {
  fuse_lowlevel_ops ops{};
  // So that libfuse expects the plain layout of every request.
  ops.init = [](void* /*adapter*/, fuse_conn_info* connection) { connection->want = FUSE_CAP_IOCTL_DIR; };
  AddNameOps(ops);
  AddAttributeOps(ops);
  AddListingOps(ops);
  AddOpenOps(ops);
  AddContentOps(ops);
  AddLockOps(ops);
  AddLeaseOps(ops);
  return ops;
}

void Share(InitReply& reply) { reply.low_flags |= FUSE_POSIX_LOCKS | FUSE_FLOCK_LOCKS; }

}  // namespace

Result<std::unique_ptr<Session>> Session::Open(int device, Adapter& adapter, const MountOptions& options) {
  fuse_set_log_func(LogForLibfuse);
  const fuse_lowlevel_ops ops = Operations();
  std::vector<std::string> words{"tierfs"};
  // The kernel then lets everybody in, and libfuse refuses the others' requests.
  if (options.allow_root && !options.allow_other) words.emplace_back("-oallow_root");
  std::vector<char*> arguments = WordsForExec(words);
  fuse_args args = FUSE_ARGS_INIT(static_cast<int>(words.size()), arguments.data());
  adapter.session = fuse_session_new(&args, &ops, sizeof ops, &adapter);
  fuse_opt_free_args(&args);
  if (adapter.session == nullptr) return Error{.code = ENOMEM, .context = "start a FUSE session"};
  std::unique_ptr<Session> session(new Session(adapter.session));
  adapter.pages = session.get();
  session->agreed_ = TRY(
      Handshake(adapter.session, device, adapter.sharing != nullptr ? Share : nullptr, options.direct_mmap));
  adapter.direct_mmap = session->agreed_.Has(kInitDirectIoAllowMmap);
  return session;
}

Session::~Session() { fuse_session_destroy(session_); }

void Session::Serve(MutableBytes request) {
  Request::asks_to_clear_set_id = AsksToClearSetId(request, agreed_);
  const MutableBytes plain = ForLibfuse(request, agreed_);
  const fuse_buf buffer{.size = plain.size(), .mem = plain.data()};
  fuse_session_process_buf(session_, &buffer);
}

// These fail when the kernel has nothing to forget, or the mount is gone.

void Session::ForgetName(InodeId parent, const std::string& name) {
  AboutToBlock();
  fuse_lowlevel_notify_inval_entry(session_, parent, name.c_str(), name.size());
}

void Session::ForgetAttributes(InodeId inode) { fuse_lowlevel_notify_inval_inode(session_, inode, -1, 0); }

void Session::WriteBackAndForgetData(InodeId inode) {
  AboutToBlock();
  fuse_lowlevel_notify_inval_inode(session_, inode, 0, 0);
}

void Session::Drop(InodeId inode, uint64_t begin, uint64_t end) {
  AboutToBlock();
  const uint64_t size = end > INT64_MAX ? 0 : end - begin;  // Zero means all the rest.
  fuse_lowlevel_notify_inval_inode(session_, inode, static_cast<off_t>(begin), static_cast<off_t>(size));
}

// No notice carries a size, but one that stores bytes beyond the end moves it there before it copies them. We
// have no byte that is sure to be right by then, so it is given none to copy, and ends in EFAULT.
void Session::GrowTo(InodeId inode, uint64_t size) {
  AboutToBlock();
  fuse_bufvec last_byte{.count = 1};
  last_byte.buf[0] = {.size = 1, .mem = nullptr};
  fuse_lowlevel_notify_store(session_, inode, static_cast<off_t>(size - 1), &last_byte, FUSE_BUF_NO_SPLICE);
}

}  // namespace tierfs::fs::fuse

#pragma once

#include <memory>
#include <string>

#include "base/result.h"
#include "base/system/fd.h"
#include "fs/file_system.h"
#include "fs/fuse/mount.h"
#include "fs/fuse/receiving/kernel_protocol.h"
#include "fs/sharing.h"

struct fuse_session;

namespace tierfs::fs::fuse {

struct Adapter;

// A libfuse session: it decodes requests into the adapter's operations, and encodes their answers and our
// notices to the kernel.
class Session final : public KernelCache, public KernelPages {
 public:
  // Answers the kernel's INIT on `device`, a new mount's. The session keeps a descriptor of its own.
  static Result<std::unique_ptr<Session>> Open(int device, Adapter& adapter, const MountOptions& options);
  ~Session() override;

  // Runs and answers one request, on the calling thread.
  void Serve(MutableBytes request);

  void ForgetName(InodeId parent, const std::string& name) override;
  void ForgetAttributes(InodeId inode) override;
  void WriteBackAndForgetData(InodeId inode) override;
  void Drop(InodeId inode, uint64_t begin, uint64_t end) override;
  void GrowTo(InodeId inode, uint64_t size) override;

 private:
  explicit Session(fuse_session* session) : session_(session) {}

  fuse_session* const session_;
  InitReply agreed_;
};

}  // namespace tierfs::fs::fuse

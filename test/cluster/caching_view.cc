#include "test/cluster/caching_view.h"

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>

#include <array>
#include <thread>

#include "test/support/files.h"
#include "test/support/mounts.h"
#include "tiers/backing/inode_attrs.h"

namespace tierfs::test {
namespace {

constexpr double kBelievedSeconds = 3600;

// By FUSE's number. Each descriptor stays open, so the store reuses no inode number.
using Inodes = std::map<fuse_ino_t, Fd>;

Inodes& InodesOf(fuse_req_t request) { return *static_cast<Inodes*>(fuse_req_userdata(request)); }

void ViewLookup(fuse_req_t request, fuse_ino_t parent, const char* name) {
  fuse_entry_param entry{.attr_timeout = kBelievedSeconds, .entry_timeout = kBelievedSeconds};
  if (Fd found(openat(InodesOf(request).at(parent).get(), name, O_PATH | O_CLOEXEC)); found.valid()) {
    entry.attr = Stat(found);
    entry.ino = FUSE_ROOT_ID + entry.attr.st_ino;
    InodesOf(request).try_emplace(entry.ino, std::move(found));
  }
  fuse_reply_entry(request, &entry);
}

void ViewGetAttr(fuse_req_t request, fuse_ino_t inode, fuse_file_info* /*file*/) {
  const struct stat attr = Stat(InodesOf(request).at(inode));
  fuse_reply_attr(request, &attr, kBelievedSeconds);
}

Fd Reopened(fuse_req_t request, fuse_ino_t inode) {
  return OpenPath(tiers::ProcPathOf(InodesOf(request).at(inode).get()), O_RDWR);
}

void ViewOpen(fuse_req_t request, fuse_ino_t /*inode*/, fuse_file_info* file) {
  file->direct_io = 1;
  fuse_reply_open(request, file);
}

void ViewRead(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset, fuse_file_info* /*file*/) {
  const std::string bytes = ReadAt(Reopened(request, inode), offset, size);
  fuse_reply_buf(request, bytes.data(), bytes.size());
}

void ViewWrite(fuse_req_t request, fuse_ino_t inode, const char* data, size_t size, off_t offset,
               fuse_file_info* /*file*/) {
  WriteAt(Reopened(request, inode), offset, {data, size});
  fuse_reply_write(request, size);
}

}  // namespace

struct CachingView::Server {
  Path mountpoint;
  Inodes inodes;
  fuse_session* session = nullptr;
  std::thread thread;
};

CachingView::CachingView(const Path& store, const Path& mountpoint)
    : server_(std::make_unique<Server>(mountpoint)) {
  server_->inodes[FUSE_ROOT_ID] = OpenPath(store, O_PATH);
  const fuse_lowlevel_ops ops{
      .lookup = ViewLookup, .getattr = ViewGetAttr, .open = ViewOpen, .read = ViewRead, .write = ViewWrite};
  std::string program = "view";
  std::array<char*, 2> words{program.data(), nullptr};
  fuse_args args = FUSE_ARGS_INIT(1, words.data());
  server_->session = fuse_session_new(&args, &ops, sizeof ops, &server_->inodes);
  fuse_opt_free_args(&args);
  if (fuse_session_mount(server_->session, mountpoint.c_str()) != 0) ThrowErrno("mount a view");
  server_->thread = std::thread(fuse_session_loop, server_->session);
}

CachingView::~CachingView() {
  DetachMountsBelow(server_->mountpoint);
  server_->thread.join();
  fuse_session_unmount(server_->session);
  fuse_session_destroy(server_->session);
}

}  // namespace tierfs::test

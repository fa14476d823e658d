#include "tools/emulator/spliced_reads.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <array>

#include "fs/fuse/receiving/kernel_protocol.h"

namespace tierfs::fs::emulator {
namespace {

constexpr uint64_t kLeastSplicedBytes = 32 * kKiB;
constexpr uint64_t kMostSplicedBytes = 512 * kKiB;
constexpr int kPipeBytes = 2 * kMostSplicedBytes;

}  // namespace

bool SplicedReads::OpenPipe() {
  if (outlet_.valid()) return true;
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC | O_NONBLOCK) != 0) return false;
  outlet_ = Fd(ends[0]);
  inlet_ = Fd(ends[1]);
  // If it stays small, what does not fit is left for libfuse.
  fcntl(inlet_.get(), F_SETPIPE_SZ, kPipeBytes);
  return true;
}

bool SplicedReads::Serve(Server& server, int device, Bytes request) {
  const fuse_in_header header = fuse::HeaderOf(request);
  // A gate needs the path, which only libfuse knows.
  if (header.opcode != FUSE_READ || server.options.gate) return false;
  const auto read = fuse::FieldAt<fuse_read_in>(request, sizeof header);
  if (read.size < kLeastSplicedBytes || read.size > kMostSplicedBytes) return false;
  if (!mutex_.try_lock()) return false;
  const MutexLock lock(mutex_, std::adopt_lock);
  if (!server.cuts.mutex.try_lock()) return false;
  MutexLock uncut(server.cuts.mutex, std::adopt_lock);
  const auto file = static_cast<int>(read.fh);
  struct stat attr{};
  const auto is_within_file = [&] {
    return fstat(file, &attr) == 0 && read.offset + read.size <= static_cast<uint64_t>(attr.st_size);
  };
  if (!OpenPipe() || !is_within_file()) return false;
  const uint64_t cuts = server.cuts.count;
  uncut.unlock();

  Turn& turn = Turn::Current();
  turn.Book({.file = attr.st_ino, .offset = read.offset, .bytes = read.size});
  const fuse_out_header reply{.len = static_cast<uint32_t>(sizeof reply + read.size),
                              .unique = header.unique};
  auto offset = static_cast<loff_t>(read.offset);
  const bool filled = write(inlet_.get(), &reply, sizeof reply) == sizeof reply &&
                      splice(file, &offset, inlet_.get(), nullptr, read.size, SPLICE_F_NONBLOCK) == read.size;
  if (filled) turn.Wait();
  // The pipe holds the file's own pages. Its size tells of a truncation that did not come through the mount.
  if (filled && server.cuts.mutex.try_lock()) {
    const MutexLock still_uncut(server.cuts.mutex, std::adopt_lock);
    if (server.cuts.count == cuts && is_within_file()) {
      server.read_bytes += read.size;
      if (splice(outlet_.get(), nullptr, device, nullptr, reply.len, 0) == reply.len) return true;
    }
    // The kernel ignores a second answer, if it has had one or the request was given up.
    server.read_bytes -= read.size;
  }
  outlet_ = {};
  return false;
}

}  // namespace tierfs::fs::emulator

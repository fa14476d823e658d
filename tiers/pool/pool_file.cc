#include "tiers/pool/pool_file.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/vfs.h>

#include <algorithm>

#include "base/env/mutex.h"
#include "base/system/still_at.h"
#include "tiers/pool/in_memory.h"

namespace tierfs::tiers {
namespace {

// MADV_POPULATE_READ, of Linux 5.14, which older headers lack.
constexpr int kPopulateRead = 22;
// MADV_COLLAPSE, of Linux 6.1. It works where tmpfs would take no huge page by itself.
constexpr int kCollapse = 25;

bool IsInMemory(int fd) {
  struct statfs info{};
  return fstatfs(fd, &info) == 0 && KeepsFilesInMemory(info);
}

int Fallocate(int fd, int mode, PoolFile::Range range) {
  const auto size = static_cast<off_t>(range.end - range.begin);
  return TEMP_FAILURE_RETRY(fallocate(fd, mode, static_cast<off_t>(range.begin), size));
}

bool MeansNoRoom(int code) { return code == ENOSPC || code == EDQUOT || code == ENOMEM || code == EFBIG; }

}  // namespace

PoolFile::~PoolFile() {
  if (mapping_ != nullptr) munmap(mapping_, mapping_bytes_);
}

Result<> PoolFile::Open(const PoolSpec& spec) {
  path_ = spec.file;
  spare_bytes_ = spec.spare_bytes;
  const std::string context = "open the pool " + path_.string();
  const std::filesystem::path parent = path_.has_parent_path() ? path_.parent_path() : ".";
  directory_ = Fd(open(parent.c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (directory_.valid()) {
    in_memory_ = IsInMemory(directory_.get());
    const int flags = (spec.read_only ? O_RDONLY : O_RDWR | O_CREAT) | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC;
    fd_ = Fd(openat(directory_.get(), path_.filename().c_str(), flags, 0600));
  }
  if (!fd_.valid()) {
    if (errno == ENOENT && spec.read_only) return {};
    if (errno != ELOOP) return Errno(context);
    return Explained(ELOOP, "the pool " + path_.string() + " is a symbolic link; remove it");
  }
  TRY(CheckOwnership());
  // O_NONBLOCK was for a FIFO in the file's place. io_uring would honour it.
  if (fcntl(fd(), F_SETFL, 0) != 0) return Errno(context);
  TRY(FindData());
  return in_memory_ ? Map(spec.capacity_bytes, spec.read_only) : Result<>();
}

Result<> PoolFile::CheckOwnership() {
  struct stat attr{};
  if (fstat(fd(), &attr) != 0) return Errno("stat the pool " + path_.string());
  if (!S_ISREG(attr.st_mode) || attr.st_uid != geteuid() || attr.st_nlink > 1) {
    return Explained(EPERM, "the pool " + path_.string() +
                                " is not a plain file of your own; remove it or choose another directory");
  }
  size_ = found_size_ = static_cast<uint64_t>(attr.st_size);
  return {};
}

Result<> PoolFile::FindData() {
  for (off_t offset = 0; static_cast<uint64_t>(offset) < found_size_;) {
    const off_t begin = lseek(fd(), offset, SEEK_DATA);
    if (begin < 0 && errno == ENXIO) break;
    offset = begin < 0 ? begin : lseek(fd(), begin, SEEK_HOLE);
    if (offset < 0) return Errno("examine the pool " + path_.string());
    found_data_.push_back({static_cast<uint64_t>(begin), static_cast<uint64_t>(offset)});
  }
  return {};
}

bool PoolFile::FoundDataIn(Range range) const {
  const auto found = std::ranges::upper_bound(found_data_, range.begin, {}, &Range::end);
  return found != found_data_.end() && found->begin <= range.begin && range.end <= found->end;
}

Result<> PoolFile::Map(uint64_t size, bool read_only) {
  if (size == 0) return {};
  // Huge pages need an aligned address.
  void* room =
      mmap(nullptr, size + kHugePageBytes, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (room == MAP_FAILED) return Errno("map the pool " + path_.string());
  const uint64_t before = -reinterpret_cast<uintptr_t>(room) % kHugePageBytes;
  char* address = static_cast<char*>(room) + before;
  if (before > 0) munmap(room, before);
  munmap(address + size, kHugePageBytes - before);
  if (mmap(address, size, PROT_READ | (read_only ? 0 : PROT_WRITE), MAP_SHARED | MAP_FIXED, fd(), 0) ==
      MAP_FAILED) {
    const Error error = Errno("map the pool " + path_.string());
    munmap(address, size);
    return error;
  }
  // A core dump would fault in every hole.
  madvise(address, size, MADV_DONTDUMP);
  mapping_ = address;
  mapping_bytes_ = size;
  return {};
}

void PoolFile::MayBlock() const {
  if (!in_memory_) AboutToBlock();
}

Result<> PoolFile::Reserve(Range range) {
  MayBlock();
  if (struct statvfs space{}; spare_bytes_ > 0 && range.begin >= found_size_ && fstatvfs(fd(), &space) == 0 &&
                              space.f_bavail * space.f_frsize < spare_bytes_ + (range.end - range.begin))
    return Error{.code = ENOSPC};
  int status = Fallocate(FdAt(range.begin), 0, range);
  if (status != 0 && errno == EOPNOTSUPP) {
    // ramfs, which is never full, or a disk, which is not mapped and so reports it when written.
    status = range.end > size_ ? ftruncate(fd(), static_cast<off_t>(range.end)) : 0;
  }
  if (status != 0) return MeansNoRoom(errno) ? Error{.code = ENOSPC} : Errno("reserve pool space");
  size_ = std::max(size_, range.end);
  return {};
}

bool PoolFile::GiveBack(Range range) {
  MayBlock();
  // An RDMA library keeps the pages that it has sent pinned, by address. It hears of madvise, but after a
  // fallocate it would go on sending the old pages.
  const uint64_t mapped_end = std::clamp(mapping_bytes_, range.begin, range.end);
  if (mapped_end > range.begin && madvise(mapping_ + range.begin, mapped_end - range.begin, MADV_REMOVE) != 0)
    return false;
  return mapped_end == range.end || Fallocate(FdAt(range.begin), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                              {mapped_end, range.end}) == 0;
}

Result<> PoolFile::MakeHugePage(uint64_t offset) {
  if (offset + kHugePageBytes > mapping_bytes_) return {};
  if (madvise(mapping_ + offset, kHugePageBytes, kCollapse) != 0) return Errno();
  return {};
}

void PoolFile::MapAhead(Range range) {
  // tmpfs keeps no account of dirty pages, so what a read fault maps is writable too, and read faults map
  // many pages at once. If this fails, the accesses take the faults.
  madvise(mapping_ + range.begin, range.end - range.begin, kPopulateRead);
}

Result<> PoolFile::Sync() {
  if (in_memory_ || !fd_.valid()) return {};
  const uint64_t wanted = writes_;
  const MutexLock lock(sync_mutex_);
  // The kernel reports a failed write-back once and then calls the pages clean, so a retry would lie.
  if (sync_error_) return *sync_error_;
  if (synced_writes_ >= wanted) return {};
  AboutToBlock();
  const uint64_t covered = writes_;
  if (TEMP_FAILURE_RETRY(fdatasync(fd())) != 0) return *(sync_error_ = Errno("sync the pool"));
  if (!name_synced_) TRY(SyncName());
  synced_writes_ = covered;
  return {};
}

Result<> PoolFile::SyncName() {
  const Fd directory(openat(directory_.get(), ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  // A drop-box directory cannot be opened, and some file systems cannot sync any.
  const bool failed = directory.valid() ? fsync(directory.get()) != 0 && errno != EINVAL : errno != EACCES;
  if (failed) return Errno("sync the pool's directory");
  name_synced_ = true;
  return {};
}

bool PoolFile::Intact() const {
  if (IsStillAt(fd(), path_)) return true;
  was_deleted_ = true;
  return false;
}

Result<> PoolFile::MakeSuccessor() {
  Fd directory(open(path_.parent_path().c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
  if (directory.valid())
    successor_ =
        Fd(openat(directory.get(), path_.filename().c_str(), O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
  if (!successor_.valid()) return Errno("make the pool " + path_.string());
  const MutexLock lock(sync_mutex_);
  directory_ = std::move(directory);
  name_synced_ = false;
  return {};
}

Result<> PoolFile::CopyToSuccessor(Range range) {
  std::string bytes(range.end - range.begin, '\0');
  const auto offset = static_cast<off_t>(range.begin);
  errno = ENOSPC;  // For a short write.
  if (pread(fd(), bytes.data(), bytes.size(), offset) < 0 ||
      pwrite(successor_.get(), bytes.data(), bytes.size(), offset) != std::ssize(bytes))
    return Errno("copy the pool " + path_.string());
  return {};
}

// Those who read the mapping meanwhile find the same bytes before and after.
Result<> PoolFile::Remap(Range range) {
  range.end = std::min(range.end, mapping_bytes_);
  if (range.begin >= range.end) return {};
  void* address = mmap(mapping_ + range.begin, range.end - range.begin, PROT_READ | PROT_WRITE,
                       MAP_SHARED | MAP_FIXED, successor_.get(), static_cast<off_t>(range.begin));
  if (address == MAP_FAILED) return Errno("map the pool " + path_.string());
  madvise(address, range.end - range.begin, MADV_DONTDUMP);
  return {};
}

Result<> PoolFile::MoveOn(Range range, bool has_data) {
  if (!successor_.valid()) TRY(MakeSuccessor());
  const bool last = range.end >= size_;
  if (has_data) TRY(CopyToSuccessor(range));
  TRY(Remap({range.begin, last ? mapping_bytes_ : range.end}));
  moved_bytes_ = range.end;
  Fallocate(fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, range);
  if (!last) return {};
  if (dup3(successor_.get(), fd(), O_CLOEXEC) < 0) return Errno("put back the pool " + path_.string());
  moved_bytes_ = 0;
  successor_ = Fd();
  NoteWrite();
  return Sync();
}

Result<> PoolFile::Remove() {
  MayBlock();
  if (unlinkat(directory_.get(), path_.filename().c_str(), 0) != 0 && errno != ENOENT) {
    return Errno("remove the pool " + path_.string());
  }
  // Processes that still map it would keep its memory.
  if (in_memory_ && size_ > 0) Fallocate(fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, {0, size_});
  return {};
}

}  // namespace tierfs::tiers

#include "fs/fuse/operations/file_end.h"

#include <algorithm>

namespace tierfs::fs::fuse {

Result<> FileEnd::Lend(const std::function<Result<>()>& lend) {
  const MutexLock lock(mutex_);
  if (run_) return Error{.code = EAGAIN};
  TRY(lend());
  told_ = true;
  return {};
}

Result<size_t> FileEnd::Append(uint64_t offset, const std::function<Result<uint64_t>()>& true_size,
                               const std::function<Result<size_t>(uint64_t offset)>& write) {
  const MutexLock lock(mutex_);
  const uint64_t size = TRY(true_size());
  if (!run_) run_ = Run{.told_begin = told_ ? kToldSize : offset, .true_begin = size};
  if (size != run_->true_begin + run_->bytes)
    run_ = Run{.told_begin = run_->told_begin + run_->bytes, .true_begin = size};
  // It is at the file position that an earlier append has left.
  if (offset < run_->told_begin) return write(size);
  const uint64_t into_run = offset - run_->told_begin;
  const size_t written = TRY(write(run_->true_begin + into_run));
  run_->bytes = std::max(run_->bytes, into_run + written);
  return written;
}

}  // namespace tierfs::fs::fuse

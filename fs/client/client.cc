#include "fs/client/client.h"

namespace tierfs::fs {

Result<> Client::Read(OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) {
  const uint64_t begin = std::min(offset, kLargestFileBytes);
  // A lease further on may have made the file longer.
  lending_.Collect(file.inode, metad::Range::From(begin));
  if (recorder_ == nullptr) return data_.Read(file, {begin, begin + size}, sink);

  const Instant start = Clock::Now();
  return data_.Read(file, {begin, begin + size}, [&](std::span<const iovec> pieces) {
    uint64_t read = 0;
    for (const iovec& piece : pieces) read += piece.iov_len;
    // The answer may wake the caller, whose next request must not seem to overlap this one.
    Record(file, trace::Access::Op::kRead, begin, read, start);
    sink(pieces);
  });
}

Result<size_t> Client::Write(OpenFile& file, uint64_t offset, Bytes data, bool from_cache) {
  using enum FileData::Taken;
  if (!file.writes) return Error{EBADF};
  TRY(CheckExtent(offset, data.size()));
  if (!from_cache) TRY(store_.CheckRoom());
  lending_.Collect(file.inode, {offset, offset + data.size()});

  const Instant start = Clock::Now();
  const Result<FileData::Taken> taken = data_.Offer(file, offset, data, from_cache);
  size_t done = taken && *taken != kNot ? data.size() : 0;
  Result<> stored = taken ? Result<>() : taken.error();
  if (taken && *taken == kNot) {
    const auto put = [&](uint64_t at, Bytes share) { return data_.Put(file, at, share, start); };
    stored = writer_.Write(file.file_policy.policy, offset, data, put, done);
  }
  if (!stored && from_cache) {
    data_.Lose(file, {offset + done, offset + data.size()});
    // Of a failed write-back, the kernel passes on no other cause.
    return stored.code() == EDQUOT ? Error{ENOSPC, stored.error().Message()} : stored.error();
  }
  if (!stored && done == 0) return stored.error();

  if (file.file_policy.writes_through() && *taken != kLanded) TRY(data_.LandWrite(file));
  Record(file, trace::Access::Op::kWrite, offset, done, start);
  return done;
}

Result<> Client::Flush(OpenFile& file) {
  lending_.Recall(file);
  if (!file.writes) return {};
  TRY(inner().Flush(file));
  return file.file_policy.writes_through() ? data_.LandInFull(file) : Result<>();
}

void Client::Release(OpenFile* file) {
  lending_.Recall(*file);
  inner().Release(file);
}

Result<> Client::Fsync(OpenFile& file) {
  lending_.Collect(file.inode);
  return inner().Fsync(file);
}

Result<> Client::Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size) {
  lending_.Collect(file.inode);
  return inner().Allocate(file, mode, offset, size);
}

Result<uint64_t> Client::Seek(OpenFile& file, uint64_t offset, int whence) {
  if (whence != SEEK_DATA && whence != SEEK_HOLE) return Error{EINVAL};
  lending_.Collect(file.inode);
  return inner().Seek(file, offset, whence);
}

void Client::Record(const OpenFile& file, trace::Access::Op op, uint64_t offset, uint64_t size,
                    Instant start) {
  if (recorder_ == nullptr || size == 0) return;
  trace::Recorder::Row row = file.traced;
  row.start = start;
  row.end = Clock::Now();
  row.op = op;
  row.offset = offset;
  row.size = size;
  recorder_->Add(std::move(row));
}

}  // namespace tierfs::fs

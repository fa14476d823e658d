#include "fs/pipelines/nameless_file.h"

#include <fcntl.h>
#include <unistd.h>

#include <cstring>

namespace tierfs::fs {

Result<size_t> ReadInto(FileSystem& file_system, OpenFile& file, uint64_t offset, MutableBytes buffer) {
  size_t got = 0;
  TRY(file_system.Read(file, offset, buffer.size(), [&](std::span<const iovec> pieces) {
    for (const iovec& piece : pieces) {
      std::memcpy(buffer.data() + got, piece.iov_base, piece.iov_len);
      got += piece.iov_len;
    }
  }));
  return got;
}

Result<std::unique_ptr<NamelessFile>> NamelessFile::Make(metad::Namespace& names,
                                                         placement::Lifecycle& lifecycle,
                                                         FileSystem& file_system) {
  InodeId id = metad::kNoFile;
  {
    Txn txn(names);
    Inode& inode = txn.Add();
    const Timestamp now = Timestamp::Now();
    inode.attrs = {.mode = S_IFREG | S_IRUSR | S_IWUSR,
                   .uid = geteuid(),
                   .gid = getegid(),
                   .atime = now,
                   .mtime = now,
                   .ctime = now};
    inode.xattrs_known = true;
    inode.Note(FileEvent::kBegun);
    inode.lingers = true;  // Until it is open.
    id = inode.id;
  }
  const Result<Opened> opened = file_system.Open({}, id, O_RDWR);
  if (Txn txn(names); Inode* inode = txn.Find(id)) inode->lingers = false;
  if (opened) return std::unique_ptr<NamelessFile>(new NamelessFile(file_system, opened->file));
  lifecycle.Reap(id);
  return opened.error();
}

NamelessFile::~NamelessFile() { file_system_.Release(file_); }

Result<> NamelessFile::Append(Bytes data) {
  while (!data.empty()) {
    const size_t written = TRY(file_system_.Write(*file_, size_, data));
    size_ += written;
    data = data.subspan(written);
  }
  return {};
}

Result<size_t> NamelessFile::ReadAt(uint64_t offset, MutableBytes buffer) {
  return ReadInto(file_system_, *file_, offset, buffer);
}

Result<> NamelessFile::Complete() {
  TRY(file_system_.Flush(*file_));
  OpenFile* reader = TRY(file_system_.Open({}, inode(), O_RDONLY)).file;
  file_system_.Release(std::exchange(file_, reader));
  return {};
}

}  // namespace tierfs::fs

#pragma once

#include <atomic>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>

#include "base/env/mutex.h"
#include "metad/store/record_file.h"

namespace rocksdb {
class Env;
}  // namespace rocksdb

namespace tierfs::metad {

// The files under RocksDB, which must never see a write fail: it then refuses all later ones, or aborts if it
// was built with assertions. So its log keeps what the disk refuses, for SettleLog to report, and its
// background work waits for room. Every file is held open, so that none is lost if the folder is deleted.
// Safe for concurrent use.
class RecordFolder {
 public:
  explicit RecordFolder(std::filesystem::path path);
  ~RecordFolder();

  // For RocksDB, which must be closed before this ends.
  rocksdb::Env* env() { return env_.get(); }
  // Between these two, background work waits for room. Before and after, it fails.
  void NoteOpened();
  void NoteClosing() { patient_ = false; }

  // Success means that all that RocksDB has logged is in the file. It may write only after a success.
  Result<> SettleLog();
  // The failure of any sync of the log so far. The kernel reports one only once.
  Result<> CheckSyncs();
  // False from when the disk is full until it has room again. Meanwhile the log lives on a reserve.
  bool HasRoom();
  uint64_t reserve_bytes() { return reserve_.left_bytes(); }

  // Whether every file is at its path.
  [[nodiscard]] bool Intact() const;
  // Makes that so. Of the folders on the way, it makes the last two.
  Result<> PutBack();
  [[nodiscard]] bool was_deleted() const { return was_deleted_; }

 private:
  class Files;
  class Writer;
  using FilePtr = std::shared_ptr<RecordFile>;

  Result<> SettleFromReserve(RecordFile& file);
  Result<> SettlePatiently(RecordFile& file);
  void NoteFull();

  const std::filesystem::path path_;
  DiskReserve reserve_;
  std::atomic<bool> patient_ = false;
  std::atomic<bool> full_ = false;
  mutable std::atomic<bool> was_deleted_ = false;
  std::atomic<int> waiting_ = 0;  // Threads of the background, for room.

  mutable Mutex files_mutex_;  // Held for the whole of a PutBack.
  std::map<std::filesystem::path, FilePtr> files_ PROTECTED_BY(files_mutex_);

  Mutex log_mutex_;
  FilePtr log_ PROTECTED_BY(log_mutex_);
  std::optional<Error> sync_failure_ PROTECTED_BY(log_mutex_);

  std::unique_ptr<rocksdb::Env> env_;
};

}  // namespace tierfs::metad

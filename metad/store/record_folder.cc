#include "metad/store/record_folder.h"

#include <fcntl.h>
#include <rocksdb/env.h>
#include <rocksdb/file_system.h>
#include <sys/stat.h>

#include <algorithm>

#include "base/env/thread.h"
#include "base/log.h"
#include "base/system/sync_folder.h"

namespace tierfs::metad {
namespace {

using rocksdb::IODebugContext;
using rocksdb::IOOptions;
using rocksdb::IOStatus;

constexpr std::chrono::milliseconds kRetryRoomEvery{100};

IOStatus AsStatus(const Result<>& result) {
  if (result) return IOStatus::OK();
  const std::string message = result.error().Message();
  return result.code() == ENOSPC ? IOStatus::NoSpace(message) : IOStatus::IOError(message);
}

// Goes by the name, which may come to mean another folder.
class NamedFolder final : public rocksdb::FSDirectory {
 public:
  explicit NamedFolder(std::filesystem::path path) : path_(std::move(path)) {}

  IOStatus Fsync(const IOOptions&, IODebugContext*) override {
    const Result<> synced = SyncFolder(path_);
    return synced.code() == ENOENT || synced.code() == ENOTDIR ? IOStatus::OK() : AsStatus(synced);
  }
  IOStatus Close(const IOOptions&, IODebugContext*) override { return IOStatus::OK(); }

 private:
  std::filesystem::path path_;
};

}  // namespace

class RecordFolder::Writer final : public rocksdb::FSWritableFile {
 public:
  Writer(RecordFolder& folder, FilePtr file, bool is_log)
      : folder_(folder), file_(std::move(file)), is_log_(is_log) {}

  IOStatus Settle() {
    if (!is_log_) return AsStatus(folder_.SettlePatiently(*file_));
    std::ignore = folder_.SettleFromReserve(*file_);  // SettleLog tries again, and reports.
    return IOStatus::OK();
  }

  using FSWritableFile::Append;
  IOStatus Append(const rocksdb::Slice& data, const IOOptions&, IODebugContext*) override {
    file_->Append(data.ToStringView());
    size_ += data.size();
    return Settle();
  }

  IOStatus Sync(const IOOptions&, IODebugContext*) override {
    const Result<> synced = file_->Sync();
    if (synced || !is_log_) return AsStatus(synced);
    const MutexLock lock(folder_.log_mutex_);
    folder_.sync_failure_ = synced.error();
    return IOStatus::OK();
  }

  IOStatus Flush(const IOOptions&, IODebugContext*) override { return IOStatus::OK(); }
  IOStatus Close(const IOOptions&, IODebugContext*) override { return IOStatus::OK(); }
  bool IsSyncThreadSafe() const override { return true; }
  uint64_t GetFileSize(const IOOptions&, IODebugContext*) override { return size_; }

 private:
  RecordFolder& folder_;
  const FilePtr file_;
  const bool is_log_;
  uint64_t size_ = 0;
};

class RecordFolder::Files final : public rocksdb::FileSystemWrapper {
 public:
  explicit Files(RecordFolder& folder) : FileSystemWrapper(rocksdb::FileSystem::Default()), folder_(folder) {}

  const char* Name() const override { return "tierfs"; }

  IOStatus NewWritableFile(const std::string& path, const rocksdb::FileOptions&,
                           std::unique_ptr<rocksdb::FSWritableFile>* result, IODebugContext*) override {
    const auto file = std::make_shared<RecordFile>(path);
    const bool is_log = path.ends_with(".log");
    auto writer = std::make_unique<Writer>(folder_, file, is_log);
    if (IOStatus made = writer->Settle(); !made.ok()) return made;
    *result = std::move(writer);
    if (const MutexLock lock(folder_.log_mutex_); is_log) folder_.log_ = file;
    const MutexLock lock(folder_.files_mutex_);
    folder_.files_[path] = file;
    return IOStatus::OK();
  }

  IOStatus NewRandomAccessFile(const std::string& path, const rocksdb::FileOptions& options,
                               std::unique_ptr<rocksdb::FSRandomAccessFile>* result,
                               IODebugContext* debug) override {
    return Reach(path, [&](const std::string& at) {
      return target()->NewRandomAccessFile(at, options, result, debug);
    });
  }

  IOStatus GetFileSize(const std::string& path, const IOOptions& options, uint64_t* size,
                       IODebugContext* debug) override {
    return Reach(path,
                 [&](const std::string& at) { return target()->GetFileSize(at, options, size, debug); });
  }

  IOStatus NewDirectory(const std::string& path, const IOOptions&,
                        std::unique_ptr<rocksdb::FSDirectory>* result, IODebugContext*) override {
    *result = std::make_unique<NamedFolder>(path);
    return IOStatus::OK();
  }

  IOStatus DeleteFile(const std::string& path, const IOOptions& options, IODebugContext* debug) override {
    const MutexLock lock(folder_.files_mutex_);
    const auto held = folder_.files_.extract(path);
    return held && !held.mapped()->Intact() ? IOStatus::OK() : target()->DeleteFile(path, options, debug);
  }

  IOStatus RenameFile(const std::string& from, const std::string& to, const IOOptions& options,
                      IODebugContext* debug) override {
    const MutexLock lock(folder_.files_mutex_);
    IOStatus renamed = target()->RenameFile(from, to, options, debug);
    if (const auto held = folder_.files_.find(from); renamed.ok() && held != folder_.files_.end()) {
      held->second->NoteRenamed(to);
      folder_.files_[to] = held->second;
      folder_.files_.erase(held);
    }
    return renamed;
  }

 private:
  // Tries the path, and then the file that we hold for it.
  IOStatus Reach(const std::string& path, const std::function<IOStatus(const std::string&)>& use) {
    IOStatus status = use(path);
    if (status.ok()) return status;
    const MutexLock lock(folder_.files_mutex_);
    const auto held = folder_.files_.find(path);
    return held == folder_.files_.end() ? status : use(held->second->Alias());
  }

  RecordFolder& folder_;
};

RecordFolder::RecordFolder(std::filesystem::path path)
    : path_(std::move(path)), env_(rocksdb::NewCompositeEnv(std::make_shared<Files>(*this))) {}

RecordFolder::~RecordFolder() = default;

void RecordFolder::NoteOpened() {
  reserve_.Take(path_);
  patient_ = true;
  const MutexLock lock(files_mutex_);
  std::error_code error;
  for (std::filesystem::directory_iterator next(path_, error), end; next != end; next.increment(error)) {
    const std::filesystem::path& path = next->path();
    // Closing any descriptor of LOCK would end RocksDB's lock on it.
    if (files_.contains(path) || path.filename() == "LOCK") continue;
    if (Fd file(open(path.c_str(), O_RDONLY | O_NOFOLLOW | O_CLOEXEC)); file.valid())
      files_[path] = std::make_shared<RecordFile>(path, std::move(file));
  }
}

void RecordFolder::NoteFull() {
  if (!full_.exchange(true)) LogWarning("the disk of {} is full", path_.string());
}

Result<> RecordFolder::SettleFromReserve(RecordFile& file) {
  while (true) {
    Result<> settled = file.Settle();
    if (settled.code() != ENOSPC) return settled;
    NoteFull();
    if (!reserve_.Spend()) return settled;
  }
}

Result<> RecordFolder::SettlePatiently(RecordFile& file) {
  Result<> settled = file.Settle();
  if (settled.code() != ENOSPC) return settled;
  ++waiting_;
  for (; settled.code() == ENOSPC && patient_; settled = file.Settle()) {
    NoteFull();
    SleepFor(kRetryRoomEvery);
  }
  --waiting_;
  return settled;
}

Result<> RecordFolder::SettleLog() {
  MutexLock lock(log_mutex_);
  const FilePtr log = log_;
  lock.unlock();
  return log ? SettleFromReserve(*log) : Result<>();
}

Result<> RecordFolder::CheckSyncs() {
  const MutexLock lock(log_mutex_);
  return sync_failure_ ? *sync_failure_ : Result<>();
}

bool RecordFolder::HasRoom() {
  if (!full_) return true;
  if (waiting_ > 0 || !SettleLog() || !reserve_.Refill()) return false;
  if (full_.exchange(false)) LogInfo("the disk of {} has room again", path_.string());
  return true;
}

bool RecordFolder::Intact() const {
  const MutexLock lock(files_mutex_);
  if (std::ranges::all_of(files_, [](const auto& entry) { return entry.second->Intact(); })) return true;
  was_deleted_ = true;
  return false;
}

Result<> RecordFolder::PutBack() {
  const MutexLock lock(files_mutex_);
  // A failure shows when a file is made there.
  for (const std::filesystem::path& folder : {path_.parent_path(), path_}) mkdir(folder.c_str(), S_IRWXU);
  // Without CURRENT the rest is no store, so a crash never leaves half of one.
  for (const bool current : {false, true}) {
    for (const auto& [path, file] : files_) {
      if ((path.filename() == "CURRENT") == current && !file->Intact()) TRY(file->PutBack());
    }
    TRY(SyncFolder(path_));
  }
  return SyncFolder(path_.parent_path());
}

}  // namespace tierfs::metad

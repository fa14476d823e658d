#include "fs/self_copy/saved_copy.h"

#include <fcntl.h>

#include <algorithm>
#include <climits>

#include "base/env/mutex.h"
#include "base/env/parallel.h"
#include "base/log.h"
#include "placement/policies/pacing.h"

namespace tierfs::fs {
namespace {

constexpr std::string_view kSavedSuffix = ".tierfs-saved";
constexpr uint64_t kSavedAtATime = kMiB;

Result<> TransferOne(const tiers::BackingFile& file, tiers::IoRequest::Kind kind, uint64_t offset,
                     std::string& bytes) {
  const tiers::IoRequest request =
      file.Aim({.kind = kind, .offset = offset, .data = bytes.data(), .size = bytes.size()});
  return tiers::TransferAll(tiers::IoEngine::kPosix, {&request, 1});
}

// Copies `range` of the file at `site` to the same offsets of `target`, and leaves zeros out.
Result<> CopyFromOriginal(const BackingSite& site, metad::Range range, const tiers::BackingFile& target,
                          const std::function<bool()>& go_on) {
  const tiers::BackingFile original = TRY(site.dir->OpenFile(site.name, O_RDONLY));
  for (uint64_t at = range.begin; at < range.end; at += kSavedAtATime) {
    if (!go_on()) return Error{EINTR};
    std::string bytes(std::min(kSavedAtATime, range.end - at), '\0');
    TRY(TransferOne(original, tiers::IoRequest::Kind::kRead, at, bytes));
    if (bytes.find_first_not_of('\0') != std::string::npos)
      TRY(TransferOne(target, tiers::IoRequest::Kind::kWrite, at, bytes));
  }
  return target.Truncate(range.end);
}

}  // namespace

Result<> CopyContents(GuardedContents& contents, metad::Range range, const tiers::BackingFile& target) {
  std::string bytes;
  TRY(contents.Read(range, [&](std::span<const iovec> pieces) {
    for (const iovec& piece : pieces) bytes.append(static_cast<const char*>(piece.iov_base), piece.iov_len);
  }));
  if (bytes.find_first_not_of('\0') == std::string::npos) return {};
  return TransferOne(target, tiers::IoRequest::Kind::kWrite, range.begin, bytes);
}

Result<std::unique_ptr<SavedCopy>> SavedCopy::Make(const tiers::BackingDir& root,
                                                   const std::string& backing_path, uint64_t exposed_bytes,
                                                   GuardedContents& contents,
                                                   const std::function<bool()>& go_on) {
  BackingSite original = TRY(BackingSite::Find(root, backing_path));
  std::unique_ptr<SavedCopy> copy(new SavedCopy(std::move(original), backing_path));
  copy->before_ = TRY(copy->original_.dir->Stat(copy->original_.name));
  copy->exposed_bytes_ = exposed_bytes;
  copy->size_ = TRY(contents.Size());
  const auto make_at = [&](BackingSite site, const std::filesystem::path& folder) -> Result<> {
    TRY(copy->Create(std::move(site), folder));
    return copy->Fill(contents, go_on);
  };
  const Result<> beside = make_at(copy->original_, std::filesystem::path(backing_path).parent_path());
  if (beside) return copy;
  if (beside.code() == EINTR || beside.code() == ESTALE) return beside.error();
  copy->Remove();
  std::error_code error;
  const std::filesystem::path temporary = std::filesystem::temp_directory_path(error);
  auto dir = std::make_shared<tiers::BackingDir>(TRY(tiers::BackingDir::OpenRoot(temporary)));
  TRY(make_at({std::move(dir), copy->original_.name}, temporary));
  return copy;
}

SavedCopy::~SavedCopy() { Remove(); }

void SavedCopy::Remove() {
  if (site_) LogIfFailed(site_->dir->Unlink(site_->name));
  site_.reset();
}

Result<> SavedCopy::Create(BackingSite site, const std::filesystem::path& folder) {
  constexpr size_t kLongestCount = 11;
  const std::string stem = site.name.substr(0, NAME_MAX - kSavedSuffix.size() - kLongestCount);
  for (unsigned count = 1;; ++count) {
    site.name = fmt::format("{}{}{}", stem, kSavedSuffix, count == 1 ? "" : fmt::format("-{}", count));
    Result<tiers::BackingFile> file =
        site.dir->OpenFile(site.name, O_RDWR | O_CREAT | O_EXCL, S_IRUSR | S_IWUSR);
    if (file.code() == EEXIST) continue;
    if (!file) return file.error();
    file_ = std::make_shared<tiers::BackingFile>(*std::move(file));
    path_ = folder / site.name;
    site_ = std::move(site);
    return {};
  }
}

Result<> SavedCopy::Fill(GuardedContents& contents, const std::function<bool()>& go_on) {
  TRY(file_->Truncate(size_));
  const auto backing_bytes = static_cast<uint64_t>(before_.st_size);
  const bool sparse = static_cast<uint64_t>(before_.st_blocks) * S_BLKSIZE < backing_bytes / 2;
  const Result<BackingFilePtr> holes = sparse ? contents.OpenBackingFile() : Error{ENXIO};
  Mutex mutex;
  uint64_t next = 0;
  Result<> outcome;
  const auto copy = [&] {
    MutexLock lock(mutex);
    while (outcome && next < size_) {
      if (holes && next < backing_bytes) {
        const Result<uint64_t> data = (*holes)->Seek(next, SEEK_DATA);
        if (data || data.code() == ENXIO) next = data ? *data : backing_bytes;
      }
      const uint64_t begin = std::exchange(next, next + kSavedAtATime);
      lock.unlock();
      const Result<> copied =
          go_on() ? CopyContents(contents, {begin, begin + kSavedAtATime}, *file_) : Error{EINTR};
      lock.lock();
      if (outcome) outcome = copied;
    }
  };
  RunOnThreads(std::min<uint64_t>(1 + (size_ / kSavedAtATime), placement::kMostSegmentsInFlight), copy);
  TRY(outcome);
  // It has grown since we looked, so a copy through the mount would leave out its end.
  if (backing_bytes > size_ && CopyFromOriginal(original_, {size_, backing_bytes}, *file_, go_on))
    size_ = backing_bytes;
  return file_->Sync();
}

SavedCopy::Fate SavedCopy::Judge(uint64_t* size) const {
  const Result<struct stat> now = original_.dir->FreshStat(original_.name);
  if (!now) return now.code() == ENOENT ? Fate::kRewritten : Fate::kCutShort;
  const auto bytes = static_cast<uint64_t>(now->st_size);
  if (size != nullptr) *size = bytes;
  if (now->st_ino != before_.st_ino) return Fate::kRewritten;
  // A copy that is made late finds it cut already.
  const bool was_whole = static_cast<uint64_t>(before_.st_size) >= exposed_bytes_;
  if (was_whole && now->st_size == before_.st_size &&
      Timestamp::From(now->st_ctim) == Timestamp::From(before_.st_ctim))
    return Fate::kUntouched;
  if (bytes >= size_) return Fate::kRewritten;
  const Result<bool> alike = EndsAlike(bytes);
  return !alike || *alike ? Fate::kCutShort : Fate::kRewritten;
}

// Whether the backing file's last bytes are the saved ones at that offset.
Result<bool> SavedCopy::EndsAlike(uint64_t size) const {
  const tiers::BackingFile original = TRY(original_.dir->OpenFile(original_.name, O_RDONLY));
  std::string theirs(std::min<uint64_t>(size, kPageBytes), '\0');
  std::string ours = theirs;
  TRY(TransferOne(original, tiers::IoRequest::Kind::kRead, size - theirs.size(), theirs));
  TRY(TransferOne(*file_, tiers::IoRequest::Kind::kRead, size - ours.size(), ours));
  return theirs == ours;
}

std::string SavedCopy::Keep() {
  LogIfFailed(site_->dir->Sync());
  site_.reset();
  return path_;
}

}  // namespace tierfs::fs

#pragma once

#include <functional>
#include <optional>

#include "fs/self_copy/backing_site.h"
#include "fs/self_copy/guarded_file.h"

namespace tierfs::fs {

// A file's contents, copied before someone else truncates its backing file. The copy is an ordinary file,
// NAME.tierfs-saved beside that one, so that it needs no room in the tiers and outlives any crash.
class SavedCopy {
 public:
  // What has become of the backing file.
  enum class Fate : uint8_t {
    kUntouched,
    kCutShort,   // It holds only the beginning of the saved bytes, as during a copy onto itself.
    kRewritten,  // In full, or with other bytes. It may also be gone.
  };

  // `exposed_bytes` is what the backing file is known to have held. Where the backing directory refuses, the
  // copy goes to the folder for temporary files. Several threads call `go_on`, and false ends it with EINTR.
  static Result<std::unique_ptr<SavedCopy>> Make(const tiers::BackingDir& root,
                                                 const std::string& backing_path, uint64_t exposed_bytes,
                                                 GuardedContents& contents,
                                                 const std::function<bool()>& go_on);
  // Removes it, unless it was kept. Its descriptor stays good.
  ~SavedCopy();
  SavedCopy(const SavedCopy&) = delete;
  SavedCopy& operator=(const SavedCopy&) = delete;

  // `size` gets that of the backing file. In doubt it is kCutShort.
  Fate Judge(uint64_t* size = nullptr) const;
  // Leaves it in place for good, and returns its path: below the backing directory, or absolute.
  std::string Keep();

  [[nodiscard]] const BackingFilePtr& file() const { return file_; }
  [[nodiscard]] const std::string& backing_path() const { return backing_path_; }

 private:
  SavedCopy(BackingSite original, std::string backing_path)
      : original_(std::move(original)), backing_path_(std::move(backing_path)) {}
  Result<> Create(BackingSite site, const std::filesystem::path& folder);
  Result<> Fill(GuardedContents& contents, const std::function<bool()>& go_on);
  void Remove();
  [[nodiscard]] Result<bool> EndsAlike(uint64_t size) const;

  const BackingSite original_;
  const std::string backing_path_;
  struct stat before_{};  // Of the original.
  uint64_t exposed_bytes_ = 0;
  uint64_t size_ = 0;
  std::optional<BackingSite> site_;  // While it is ours to remove.
  std::string path_;
  BackingFilePtr file_;
};

// Copies `range` of the contents to the same offsets of `target`, and leaves zeros out.
Result<> CopyContents(GuardedContents& contents, metad::Range range, const tiers::BackingFile& target);

}  // namespace tierfs::fs

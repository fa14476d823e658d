// The next file by listing order. A job that lists a directory and opens its files in turn is followed
// through it. If the job also lists subdirectories, the walk goes depth first into and across them, as grep
// -r and tar do, or takes each directory's files first, as rsync does. It asks for the listings that it
// lacks, and goes on past them, so that many directories are fetched at once.

#include <algorithm>
#include <utility>

#include "metad/store/record_cache.h"
#include "prefetch/predictors/registry.h"

namespace tierfs::prefetch {
namespace {

constexpr size_t kMostDirectories = 8192;
constexpr size_t kMostEntries = 1 << 17;  // In all.
constexpr size_t kMostSkipped = 4;
constexpr size_t kMostDepth = 64;
constexpr size_t kBelievedAfter = 2;
constexpr size_t kMostConfirmed = 1024;
// What a directory is taken to hold until it is listed.
constexpr size_t kGuessedFiles = 16;
// After this long, a listing or an offer belongs to an earlier walk.
constexpr double kStaleSeconds = 3;
constexpr Moment kNever = -1e18;

struct Entry {
  std::string name;
  bool is_dir = false;
  FileId directory = kNoFile;  // Once it is listed.
  Moment offered = kNever;
};

struct Directory {
  metad::Link name;
  std::vector<Entry> entries;
  Moment listed = kNever;  // By us.
  Moment asked = kNever;
  bool job_listed = false;
  bool job_descended = false;
  size_t passed = 0;  // The entries up to the one that the job opened last.

  [[nodiscard]] size_t IndexOf(const std::string& entry) const {
    return std::ranges::lower_bound(entries, entry, {}, &Entry::name) - entries.begin();
  }
  Entry* Find(const std::string& entry) {
    const size_t index = IndexOf(entry);
    return index < entries.size() && entries[index].name == entry ? &entries[index] : nullptr;
  }
};

using Directories = metad::RecordCache<FileId, Directory>;

// One look ahead from where the job is.
struct Walk {
  enum class Kinds : uint8_t { kFiles, kDirectories, kBoth };

  Directories& directories;
  const Outlook& outlook;
  Appetite::Serving serving;
  Moment now = 0;
  bool files_first = false;
  bool descends = false;
  size_t left = serving.files;

  void From(metad::Link link) {
    const Directory* above = directories.Find(link.parent);
    for (size_t height = 0; height < kMostDepth && above != nullptr && above->job_listed; ++height) {
      descends = descends || above->job_descended;
      above = directories.Find(above->name.parent);
    }
    for (size_t height = 0; height < kMostDepth && left > 0; ++height) {
      Directory* directory = directories.Find(link.parent);
      if (directory == nullptr || !directory->job_listed) return;
      if (directory->listed == kNever) {
        AskForListing(directory->asked, link.parent, directory->name);
      } else {
        const size_t next = directory->IndexOf(link.name) + 1;
        if (files_first && height > 0) {
          Visit(link.parent, *directory, next, 0, Kinds::kDirectories);
        } else {
          Enter(link.parent, *directory, next, 0);
        }
      }
      link = directory->name;
    }
  }

  void Enter(FileId id, Directory& directory, size_t first, size_t depth) {
    Visit(id, directory, first, depth, files_first ? Kinds::kFiles : Kinds::kBoth);
    if (files_first) Visit(id, directory, 0, depth, Kinds::kDirectories);
  }

  void Visit(FileId id, Directory& directory, size_t first, size_t depth, Kinds kinds) {
    for (size_t index = first; index < directory.entries.size() && left > 0; ++index) {
      Entry& entry = directory.entries[index];
      if (kinds == (entry.is_dir ? Kinds::kFiles : Kinds::kDirectories)) continue;
      if (!entry.is_dir) {
        OfferFile(id, entry);
      } else if (descends && depth < kMostDepth) {
        Descend(id, entry, depth + 1);
      }
    }
  }

  void OfferFile(FileId parent, Entry& entry) {
    --left;
    if (now - entry.offered < kStaleSeconds) return;
    if (outlook.OfferFile(kNoFile, {parent, entry.name}, serving)) {
      entry.offered = now;
    } else {
      left = 0;
    }
  }

  void Descend(FileId parent, Entry& entry, size_t depth) {
    Directory* directory = directories.Find(entry.directory);
    if (directory == nullptr || now - directory->listed > kStaleSeconds) {
      AskForListing(entry.offered, kNoFile, {parent, entry.name});
      return;
    }
    --left;
    Enter(entry.directory, *directory, 0, depth);
  }

  void AskForListing(Moment& asked, FileId id, const metad::Link& name) {
    left -= std::min(left, kGuessedFiles);
    if (now - asked > kStaleSeconds &&
        outlook.offer({.kind = Forecast::Kind::kListing, .file = id, .name = name}))
      asked = now;
  }
};

class ListedFiles final : public Predictor {
 public:
  void OnListed(FileId id, const metad::Link& name, Moment now) override {
    Directory& directory = Get(id, name);
    if (now - directory.listed > kStaleSeconds) Clear(directory);
    directory.job_listed = true;
    directory.passed = 0;
    Directory* parent = directories_.Find(name.parent);
    if (parent != nullptr && parent->job_listed) parent->job_descended = true;
  }

  void OnListing(const Listing& listing, Moment now, const Outlook& outlook) override {
    if (entries_ + listing.entries.size() > kMostEntries) KeepOnlyAncestors();
    if (entries_ + listing.entries.size() > kMostEntries) return;
    Directory& directory = Get(listing.directory, listing.name);
    if (now - directory.listed > kStaleSeconds) {
      Clear(directory);
      for (const Listing::Entry& entry : listing.entries)
        directory.entries.push_back({entry.name, entry.is_dir});
      entries_ += directory.entries.size();
      directory.listed = now;
      if (listing.directory == latest_.parent) directory.passed = directory.IndexOf(latest_.name) + 1;
    }
    if (Directory* parent = directories_.Find(listing.name.parent)) {
      if (Entry* entry = parent->Find(listing.name.name)) entry->directory = listing.directory;
    }
    LookAhead(now, outlook);
  }

  void OnOpen(const Access& open, const metad::Link& name, Notes& /*notes*/,
              const Outlook& outlook) override {
    Directory* directory = directories_.Find(name.parent);
    if (directory == nullptr || !directory->job_listed) return;
    confirmed_ =
        IsNext(*directory, name, open.now) ? std::min(confirmed_ + 1, kMostConfirmed) : confirmed_ / 4;
    latest_ = name;
    if (++unwalked_ > walked_ / 16) LookAhead(open.now, outlook);
  }

 private:
  // Also learns whether the job takes files before subdirectories.
  bool IsNext(Directory& directory, const metad::Link& name, Moment now) {
    if (directory.listed == kNever) return true;
    const Entry* entry = directory.Find(name.name);
    if (entry == nullptr) return false;
    const size_t index = entry - directory.entries.data();
    const size_t from = std::exchange(directory.passed, index + 1);
    if (index < from) return now - entry->offered < kStaleSeconds;
    size_t files = 0;
    for (size_t at = from; at < index && files <= kMostSkipped; ++at) {
      if (!directory.entries[at].is_dir) {
        ++files;
      } else if (from > 0) {
        files_first_ = latest_.parent == name.parent && !directory.job_descended;
      }
    }
    return files <= kMostSkipped;
  }

  void LookAhead(Moment now, const Outlook& outlook) {
    unwalked_ = walked_ = 0;
    if (confirmed_ < kBelievedAfter) return;
    Walk walk{directories_, outlook, outlook.appetite.Serve(outlook.conditions, 2 * confirmed_), now,
              files_first_};
    walked_ = walk.left;
    walk.From(latest_);
  }

  Directory& Get(FileId id, const metad::Link& name) {
    directories_.Trim([this](const Directory& dropped) {
      entries_ -= dropped.entries.size();
      return false;
    });
    Directory* directory = directories_.Find(id);
    if (directory == nullptr) directory = &directories_.Insert(id, {});
    if (name.parent != kNoFile) directory->name = name;
    return *directory;
  }

  void Clear(Directory& directory) {
    entries_ -= std::exchange(directory.entries, {}).size();
    directory.listed = kNever;
  }

  void KeepOnlyAncestors() {
    Directories kept(kMostDirectories);
    entries_ = 0;
    for (FileId id = latest_.parent; directories_.Find(id) != nullptr && kept.Find(id) == nullptr;) {
      const Directory& directory = kept.Insert(id, std::move(*directories_.Find(id)));
      entries_ += directory.entries.size();
      id = directory.name.parent;
    }
    directories_ = std::move(kept);
  }

  Directories directories_{kMostDirectories};
  size_t entries_ = 0;
  metad::Link latest_;  // The file that the job opened last.
  size_t confirmed_ = 0;
  bool files_first_ = false;
  size_t walked_ = 0;    // How far the last walk could go.
  size_t unwalked_ = 0;  // Opens since.
};

}  // namespace

std::unique_ptr<Predictor> MakeListedFiles() { return std::make_unique<ListedFiles>(); }

}  // namespace tierfs::prefetch

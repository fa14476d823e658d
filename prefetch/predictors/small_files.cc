// A directory's small files together. Software is loaded file by file, in an order that nothing foretells,
// and each file costs a chain of short waits. So once a few small files of a directory have been opened cold,
// those of its others are fetched too that have an ending which the job has opened there.

#include <algorithm>

#include "metad/store/record_cache.h"
#include "prefetch/predictors/registry.h"

namespace tierfs::prefetch {
namespace {

constexpr size_t kMostDirectories = 1024;
constexpr uint64_t kSmallBytes = 256 * kKiB;
constexpr size_t kBelievedAfter = 2;
// So many files are fetched for each that the job opens.
constexpr size_t kFetchesPerOpen = 4;
// A larger directory is a data set, of which the job takes too small a part at a time.
constexpr size_t kMostEntries = 512;
constexpr double kWithinSeconds = 10;

std::string_view EndingOf(std::string_view name) {
  return name.substr(std::min(name.rfind('.'), name.size()));
}

struct Directory {
  Moment last_open = 0;
  std::vector<std::string> opened;
  uint64_t opened_bytes = 0;
  bool asked = false;
  std::vector<std::string> unfetched;
  size_t fetched = 0;
};

class SmallFiles final : public Predictor {
 public:
  void OnOpen(const Access& open, const metad::Link& name, Notes& /*notes*/,
              const Outlook& outlook) override {
    if (open.file_bytes > kSmallBytes || name.parent == kNoFile) return;
    directories_.Trim([](const Directory&) { return false; });
    Directory* directory = directories_.Find(name.parent);
    if (directory == nullptr || open.now - directory->last_open > kWithinSeconds) {
      if (!open.cold) return;
      directory = &directories_.Insert(name.parent, {});
    }
    directory->last_open = open.now;
    if (directory->opened.size() == kMostEntries || std::ranges::count(directory->opened, name.name) != 0)
      return;
    directory->opened.push_back(name.name);
    directory->opened_bytes += open.file_bytes;
    std::erase(directory->unfetched, name.name);
    if (directory->opened.size() >= kBelievedAfter && !directory->asked)
      directory->asked = outlook.offer({.kind = Forecast::Kind::kListing, .file = name.parent});
    Fetch(name.parent, *directory, outlook);
  }

  void OnListing(const Listing& listing, Moment /*now*/, const Outlook& outlook) override {
    Directory* directory = directories_.Find(listing.directory);
    if (directory == nullptr || !directory->asked || directory->fetched > 0 ||
        listing.entries.size() > kMostEntries)
      return;
    directory->unfetched.clear();
    for (const Listing::Entry& entry : listing.entries) {
      if (!entry.is_dir && std::ranges::count(directory->opened, entry.name) == 0)
        directory->unfetched.push_back(entry.name);
    }
    Fetch(listing.directory, *directory, outlook);
  }

 private:
  static void Fetch(FileId id, Directory& directory, const Outlook& outlook) {
    const Appetite::Serving serving{.range = {0, kSmallBytes},
                                    .likely_bytes = directory.opened_bytes / directory.opened.size(),
                                    .within_seconds = kWithinSeconds};
    std::erase_if(directory.unfetched, [&](const std::string& name) {
      const bool ordered = directory.fetched < kFetchesPerOpen * directory.opened.size() &&
                           std::ranges::count(directory.opened, EndingOf(name), EndingOf) != 0 &&
                           outlook.OfferFile(kNoFile, {id, name}, serving);
      if (ordered) ++directory.fetched;
      return ordered;
    });
  }

  metad::RecordCache<FileId, Directory> directories_{kMostDirectories};
};

}  // namespace

std::unique_ptr<Predictor> MakeSmallFiles() { return std::make_unique<SmallFiles>(); }

}  // namespace tierfs::prefetch

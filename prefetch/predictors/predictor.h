#pragma once

#include <functional>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "prefetch/predictors/reach.h"

// A predictor turns what programs did into what they will do. It does no I/O and reads no clock.

namespace tierfs::prefetch {

struct Forecast {
  enum class Kind : uint8_t {
    kBytes,    // Of a file that is open.
    kFile,     // Its lookup, its open and `range`.
    kListing,  // Of a directory. The answer comes to OnListing.
  };

  Kind kind = Kind::kBytes;
  FileId file = kNoFile;
  metad::Link name;  // Used if there is no `file`.
  Range range;
  uint64_t likely_bytes = 0;  // What it will take to fetch: none if it was forecast before, as far.
  bool far = false;           // A slower tier will do for now.
  Moment due = 0;             // When it will be read, if that is known.
  double within_seconds = 0;
  metad::Heat heat;                    // What is remembered of it, which says what it may push out.
  std::optional<Moment> spares_since;  // It pushes out nothing that was read since then.
};

// What a predictor may know and do. The auditor provides it.
struct Outlook {
  Conditions conditions;
  Appetite appetite;
  // False if it is not taken now. It may be offered again later.
  std::function<bool(const Forecast&)> offer;
  // What was offered of this range will not be read after all.
  std::function<void(FileId, Range)> withdraw;
  std::function<FileId(FileId)> next_file;

  // For a file that is known either by its id or by its name.
  [[nodiscard]] bool OfferFile(FileId file, metad::Link name, const Appetite::Serving& serving) const {
    return offer({.kind = Forecast::Kind::kFile,
                  .file = file,
                  .name = std::move(name),
                  .range = serving.range,
                  .likely_bytes = serving.likely_bytes,
                  .within_seconds = serving.within_seconds});
  }
};

// What one predictor keeps about one file. It may be dropped while the file is closed.
class Notes {
 public:
  template <typename T>
  T& As() {
    if (!held_) held_ = std::make_shared<T>();
    return *static_cast<T*>(held_.get());
  }

 private:
  std::shared_ptr<void> held_;
};

// An open or a read. A read lies within one segment, and `history` includes it.
struct Access {
  FileId file = kNoFile;
  uint64_t file_bytes = 0;
  uint32_t reader = 0;  // Tells programs apart.
  Moment now = 0;
  Range range;
  bool begins_run = false;
  bool cold = false;  // Otherwise the file seems to be in the fastest tier, so follow it and offer nothing.
  const History& history;
};

struct Listing {
  struct Entry {
    std::string name;
    bool is_dir = false;
  };
  FileId directory = kNoFile;
  metad::Link name;            // The directory's own, if whoever asked gave it.
  std::vector<Entry> entries;  // Regular files and directories, sorted by name.
};

class Predictor {
 public:
  virtual ~Predictor() = default;

  // A file of the backing directory is opened for reading, and was not a moment ago.
  virtual void OnOpen(const Access& /*open*/, const metad::Link& /*name*/, Notes& /*notes*/,
                      const Outlook& /*outlook*/) {}
  virtual void OnRead(const Access& /*read*/, Notes& /*notes*/, const Outlook& /*outlook*/) {}
  // A program has listed a directory.
  virtual void OnListed(FileId /*directory*/, const metad::Link& /*name*/, Moment /*now*/) {}
  virtual void OnListing(const Listing& /*listing*/, Moment /*now*/, const Outlook& /*outlook*/) {}
};

struct PredictorKind {
  std::string_view name;
  std::unique_ptr<Predictor> (*make)();
};

// A predictor's number is its position here.
std::span<const PredictorKind> AllPredictors();

}  // namespace tierfs::prefetch

#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <list>
#include <optional>

#include "placement/cache/traffic.h"
#include "prefetch/event_queue.h"
#include "prefetch/footprint.h"
#include "prefetch/predictors/predictor.h"

namespace tierfs::prefetch {

// Turns events into each file's history, and shows both to the predictors. An epoch lasts from a file's first
// open to its last close. It does no I/O of its own and reads no clock. For one thread at a time.
class Auditor {
 public:
  class Host {
   public:
    virtual ~Host() = default;
    // As Outlook::offer.
    virtual bool Offer(size_t predictor, const Forecast& forecast) = 0;
    // As Outlook::withdraw.
    virtual void Withdraw(FileId file, Range range) = 0;
    virtual metad::Link NameOf(FileId file) = 0;
    virtual std::optional<History> Recall(FileId file) = 0;
    virtual void Remember(FileId file, const History& history) = 0;
    // A segment that may have left the tiers, and lost its heat with that, was read again.
    virtual void Warm(FileId file, uint64_t index, const metad::Heat& heat) = 0;
  };

  struct Limits {
    size_t segments_per_file = 8192;  // The coldest go.
    size_t items = 1 << 17;           // Segments and runs in all. The files that were read longest ago go.
  };

  Auditor(Host& host, const Conditions& conditions, Limits limits);

  // Only the segment size has to stay the same.
  void Adapt(const Conditions& conditions) { outlook_.conditions = conditions; }
  void Handle(const Event& event);
  void Handle(const Listing& listing, Moment now);

  // Gives the host the scores that have changed. It also happens by itself once there are many.
  void PassOnScores();
  // Gives the host the histories of the epochs that have ended, or of all.
  void PassOnHistories(bool unfinished_too);

  [[nodiscard]] Heatmap HeatmapOf(FileId file);
  [[nodiscard]] size_t items() const { return items_; }

 private:
  struct Epoch {
    uint64_t bytes = 0;
    Moment began = 0;  // With its first read.
    Range span;
    Range first_run;
    int64_t last_segment = -1;
    Footprint footprint;
  };

  struct File {
    FileId id = kNoFile;
    History history;
    std::array<Notes, placement::kMostForecasters> notes;
    std::optional<Epoch> epoch;
    std::optional<Moment> announced;  // When the predictors were last told of an open.
    uint64_t bytes = 0;
    size_t items = 0;
    bool changed = false;  // Since the host had it.
    bool outgrew = false;  // Its last epoch did not fit in the tiers, so the next is not expected to.
  };

  struct Score {
    FileId file = kNoFile;
    uint64_t index = 0;
    metad::Heat heat;
  };

  File& Use(FileId id, bool backed);
  File* Find(FileId id);
  void Recount(File& file);
  void Trim();
  void Remember(File& file);
  void ForEachPredictor(const auto& call);
  bool Offer(Forecast forecast);

  // Begins one if there is none.
  static Epoch& EpochOf(File& file);
  void Open(const Event& event);
  void Read(const Event& event);
  void Touch(File& file, const Event& event, uint64_t index, Range range);
  void Close(File& file);
  void DropColdest(Heatmap& heatmap) const;

  Host& host_;
  const Limits limits_;
  std::vector<std::unique_ptr<Predictor>> predictors_;
  size_t speaker_ = 0;  // The predictor that is being called.
  Outlook outlook_;

  std::list<File> files_;  // The one that was used last comes first.
  absl::flat_hash_map<FileId, std::list<File>::iterator> by_id_;
  size_t items_ = 0;
  FileId last_opened_ = kNoFile;
  std::deque<FileId> closed_;  // Those whose notes are still kept.
  std::vector<FileId> ended_;
  std::vector<Score> rescored_;
};

}  // namespace tierfs::prefetch

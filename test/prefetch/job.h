#pragma once

#include <map>
#include <set>
#include <string>
#include <vector>

#include "prefetch/auditor.h"

namespace tierfs::prefetch {

// Plays a job's accesses to an auditor in virtual time. It takes one predictor's forecasts, as if each were
// carried out at once, and counts how they fare.
class Job final : public Auditor::Host {
 public:
  static constexpr FileId kFile = 2;
  static constexpr uint64_t kFileBytes = kGiB;

  explicit Job(std::string_view predictor, const Conditions& conditions = {}, Auditor::Limits limits = {});

  void Open(FileId file = kFile, uint64_t file_bytes = kFileBytes);
  void Read(uint64_t offset, uint64_t size, uint32_t reader = 0);  // Of the file that was opened last.
  void Close();
  // One epoch.
  void ReadBlocks(const std::vector<uint64_t>& blocks, uint64_t size = kMiB);

  // A tree of files, named by their paths.
  FileId Add(const std::string& path);
  void List(const std::string& directory);
  void ReadFile(const std::string& path, uint64_t bytes = kPageBytes, uint64_t file_bytes = kPageBytes);
  // As if the tiers had been emptied. Also starts the counts again.
  void Evict();

  bool Offer(size_t predictor, const Forecast& forecast) override;
  void Withdraw(FileId file, Range range) override { unread[file].Remove(range); }
  metad::Link NameOf(FileId file) override { return names[file]; }
  std::optional<History> Recall(FileId file) override;
  void Remember(FileId file, const History& history) override { stored[file] = history; }
  void Warm(FileId /*file*/, uint64_t index, const metad::Heat& /*heat*/) override {
    warmed.push_back(index);
  }

  Auditor auditor;
  Moment now = 1000;
  double step_seconds = 0.005;  // After each read.
  bool cold = true;
  bool predicts = true;
  bool accepts = true;

  size_t missed_reads = 0;
  std::map<FileId, metad::RangeSet> unread;  // Forecast, and not read since.
  std::vector<Forecast> forecasts;
  std::map<FileId, metad::Link> names;
  std::map<FileId, History> stored;
  std::vector<uint64_t> warmed;

  [[nodiscard]] uint64_t unread_bytes() const;

 private:
  void Send(Event event);
  FileId Find(const metad::Link& name);

  std::string_view predictor_;
  FileId file_ = kFile;
  uint64_t file_bytes_ = kFileBytes;
  std::map<FileId, std::map<std::string, FileId>> directories_;
  std::vector<FileId> to_list_;
};

}  // namespace tierfs::prefetch

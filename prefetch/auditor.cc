#include "prefetch/auditor.h"

#include <bit>

namespace tierfs::prefetch {
namespace {

// What a file counts for, without its segments and runs.
constexpr size_t kItemsPerFile = 8;
constexpr size_t kMostRescored = 64;
constexpr size_t kMostEnded = 4096;
// Some programs open a file anew for each read, so its patterns outlive an epoch.
constexpr size_t kClosedFilesWithNotes = 32;
constexpr double kReopenSeconds = 1;

}  // namespace

Auditor::Auditor(Host& host, const Conditions& conditions, Limits limits) : host_(host), limits_(limits) {
  for (const PredictorKind& kind : AllPredictors()) predictors_.push_back(kind.make());
  outlook_.conditions = conditions;
  outlook_.offer = [this](const Forecast& forecast) { return Offer(forecast); };
  outlook_.withdraw = [this](FileId id, Range range) { host_.Withdraw(id, range); };
  outlook_.next_file = [this](FileId id) { return Use(id, true).history.next_file; };
}

void Auditor::ForEachPredictor(const auto& call) {
  for (speaker_ = 0; speaker_ < predictors_.size(); ++speaker_) call(*predictors_[speaker_]);
}

bool Auditor::Offer(Forecast forecast) {
  File* file = forecast.kind == Forecast::Kind::kBytes ? Find(forecast.file) : nullptr;
  if (file == nullptr || !file->epoch) return host_.Offer(speaker_, forecast);
  Footprint& footprint = file->epoch->footprint;
  const uint64_t index = forecast.range.begin / outlook_.conditions.segment_bytes;
  const bool is_next = footprint.IsNext(index);
  if (footprint.FillsTiers(outlook_.conditions)) {
    forecast.far = false;
    if (!is_next) forecast.spares_since = file->epoch->began;
  }
  if (!is_next && !footprint.HasRoomFor(index, outlook_.conditions)) return false;
  if (!host_.Offer(speaker_, forecast)) return false;
  footprint.NoteForecast(index);
  return true;
}

void Auditor::Handle(const Event& event) {
  switch (event.kind) {
    case Event::Kind::kOpen:
      Open(event);
      break;
    case Event::Kind::kRead:
      Read(event);
      break;
    case Event::Kind::kLastClose:
      if (File* file = Find(event.file)) Close(*file);
      break;
    case Event::Kind::kChange:
      if (File* file = Find(event.file)) file->notes = {};
      break;
    case Event::Kind::kListing: {
      const metad::Link name = host_.NameOf(event.file);
      ForEachPredictor([&](Predictor& predictor) { predictor.OnListed(event.file, name, event.now); });
      break;
    }
    case Event::Kind::kWrite:
    case Event::Kind::kCapacity:
      break;
  }
  if (items_ > limits_.items) Trim();
}

void Auditor::Handle(const Listing& listing, Moment now) {
  ForEachPredictor([&](Predictor& predictor) { predictor.OnListing(listing, now, outlook_); });
}

Auditor::Epoch& Auditor::EpochOf(File& file) {
  if (file.epoch) return *file.epoch;
  file.history.runs.BeginEpoch();
  return file.epoch.emplace(Epoch{.footprint = Footprint(file.outgrew)});
}

void Auditor::Open(const Event& event) {
  File& file = Use(event.file, event.backed);
  EpochOf(file);
  if (file.announced && std::abs(event.now - *file.announced) < kReopenSeconds) return;
  file.announced = event.now;

  File* before = Find(std::exchange(last_opened_, file.id));
  if (before != nullptr && before != &file && std::exchange(before->history.next_file, file.id) != file.id &&
      !before->history.heatmap.empty()) {
    before->changed = true;
    if (!before->epoch) ended_.push_back(before->id);
  }
  if (!event.predicts) return;
  outlook_.appetite.NoteOpen(event.now);
  const metad::Link name = host_.NameOf(file.id);
  const Access open{.file = file.id,
                    .file_bytes = event.file_bytes,
                    .reader = event.reader,
                    .now = event.now,
                    .cold = event.cold,
                    .history = file.history};
  ForEachPredictor(
      [&](Predictor& predictor) { predictor.OnOpen(open, name, file.notes[speaker_], outlook_); });
}

void Auditor::Read(const Event& event) {
  const Range range = event.range.Within({0, event.file_bytes});
  if (range.empty()) return;
  File& file = Use(event.file, event.backed);
  Epoch& epoch = EpochOf(file);
  if (epoch.bytes == 0) {
    epoch.span = epoch.first_run = range;
    epoch.began = event.now;
  }
  if (epoch.first_run.end == range.begin) epoch.first_run.end = range.end;
  epoch.span = {std::min(epoch.span.begin, range.begin), std::max(epoch.span.end, range.end)};
  epoch.bytes += range.size();
  file.bytes = event.file_bytes;
  file.changed = true;

  const uint64_t segment_bytes = outlook_.conditions.segment_bytes;
  const int shift = std::countr_zero(segment_bytes);
  for (uint64_t index = range.begin >> shift; index << shift < range.end; ++index) {
    const Range part = range.Within({index << shift, (index + 1) << shift});
    Touch(file, event, index, part);
    const Access read{.file = file.id,
                      .file_bytes = event.file_bytes,
                      .reader = event.reader,
                      .now = event.now,
                      .range = part,
                      .begins_run = file.history.runs.Add(part, segment_bytes),
                      .cold = event.cold,
                      .history = file.history};
    if (event.predicts)
      ForEachPredictor([&](Predictor& predictor) { predictor.OnRead(read, file.notes[speaker_], outlook_); });
  }
  Recount(file);
  if (rescored_.size() >= kMostRescored) PassOnScores();
}

void Auditor::Touch(File& file, const Event& event, uint64_t index, Range range) {
  Heatmap& heatmap = file.history.heatmap;
  if (heatmap.size() >= limits_.segments_per_file && !heatmap.contains(index)) DropColdest(heatmap);
  SegmentHeat& segment = heatmap[index];
  const auto segment_bytes = static_cast<uint32_t>(outlook_.conditions.segment_bytes);
  const auto offset = static_cast<uint32_t>(range.begin & (segment_bytes - 1));
  const auto size = static_cast<uint32_t>(range.size());
  const int block_shift = std::countr_zero(segment_bytes / SegmentHeat::kBlocks);
  segment.blocks |= (2U << ((offset + size - 1) >> block_shift)) - (1U << (offset >> block_shift));
  Epoch& epoch = EpochOf(file);
  const int64_t before = std::exchange(epoch.last_segment, static_cast<int64_t>(index));
  if (before != static_cast<int64_t>(index)) {
    segment.predecessor = before;
    epoch.footprint.NoteRead(index, event.file_bytes, outlook_.conditions);
  }
  if (segment.heat.Touch(event.now, offset, size, segment_bytes) && event.cold && segment.heat.references > 1)
    rescored_.push_back({file.id, index, segment.heat});
}

void Auditor::DropColdest(Heatmap& heatmap) const {
  std::vector<std::pair<Moment, uint64_t>> order;
  order.reserve(heatmap.size());
  for (const auto& [index, segment] : heatmap) order.emplace_back(segment.heat.CoolsAt(), index);
  const size_t dropped = order.size() - (limits_.segments_per_file / 2);
  std::ranges::nth_element(order, order.begin() + static_cast<ptrdiff_t>(dropped));
  for (size_t at = 0; at < dropped; ++at) heatmap.erase(order[at].second);
}

void Auditor::Close(File& file) {
  if (!file.epoch) return;
  const Epoch epoch = *std::move(file.epoch);
  file.epoch.reset();
  if (epoch.bytes > 0)
    file.outgrew = epoch.footprint.outgrown() && epoch.bytes > outlook_.conditions.room_bytes;
  const Range read = epoch.bytes >= epoch.span.size() / 2 ? epoch.span : epoch.first_run;
  outlook_.appetite.NoteRead(read, read == Range{0, file.bytes});
  if (file.changed) ended_.push_back(file.id);
  if (ended_.size() >= kMostEnded) PassOnHistories(false);

  if (std::ranges::count(closed_, file.id) == 0) closed_.push_back(file.id);
  if (closed_.size() <= kClosedFilesWithNotes) return;
  if (File* oldest = Find(closed_.front()); oldest != nullptr && !oldest->epoch) oldest->notes = {};
  closed_.pop_front();
}

void Auditor::PassOnScores() {
  for (const Score& score : rescored_) host_.Warm(score.file, score.index, score.heat);
  rescored_.clear();
}

void Auditor::PassOnHistories(bool unfinished_too) {
  for (const FileId id : std::exchange(ended_, {})) {
    if (File* file = Find(id)) Remember(*file);
  }
  if (!unfinished_too) return;
  for (File& file : files_) Remember(file);
}

void Auditor::Remember(File& file) {
  if (std::exchange(file.changed, false)) host_.Remember(file.id, file.history);
}

Heatmap Auditor::HeatmapOf(FileId file) {
  if (const File* known = Find(file)) return known->history.heatmap;
  return host_.Recall(file).value_or(History()).heatmap;
}

Auditor::File* Auditor::Find(FileId id) {
  const auto found = by_id_.find(id);
  return found == by_id_.end() ? nullptr : &*found->second;
}

Auditor::File& Auditor::Use(FileId id, bool backed) {
  if (!files_.empty() && files_.front().id == id) return files_.front();
  if (const auto found = by_id_.find(id); found != by_id_.end()) {
    files_.splice(files_.begin(), files_, found->second);
    return files_.front();
  }
  File& file = files_.emplace_front();
  file.id = id;
  if (backed) file.history = host_.Recall(id).value_or(History());
  by_id_[id] = files_.begin();
  Recount(file);
  return file;
}

void Auditor::Recount(File& file) {
  items_ -= file.items;
  file.items = kItemsPerFile + file.history.heatmap.size() + (file.history.runs.size() / 2);
  items_ += file.items;
}

void Auditor::Trim() {
  while (items_ > limits_.items && files_.size() > 1) {
    File& oldest = files_.back();
    Remember(oldest);
    items_ -= oldest.items;
    by_id_.erase(oldest.id);
    files_.pop_back();
  }
}

}  // namespace tierfs::prefetch

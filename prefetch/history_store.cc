#include "prefetch/history_store.h"

#include "base/log.h"
#include "metad/store/records.h"

namespace tierfs::prefetch {
namespace {

using metad::Table;

constexpr uint64_t kLargestOffset = uint64_t{1} << 62;
constexpr uint8_t kMoreBit = 0x80;

// Numbers are varints, as in the other records.
class Cursor {
 public:
  explicit Cursor(std::string_view bytes) : rest_(bytes) {}

  uint64_t Number(uint64_t most = UINT64_MAX) {
    size_t size = 1;
    while (size < rest_.size() && (static_cast<uint8_t>(rest_[size - 1]) & kMoreBit) != 0) ++size;
    const auto number = Take<uint64_t>(size);
    good_ = good_ && number <= most;
    return good_ ? number : 0;
  }
  uint64_t Count() { return Number(rest_.size()); }

  template <typename Record>
  Record Take(size_t size) {
    const std::string_view bytes = rest_.substr(0, size);
    rest_.remove_prefix(bytes.size());
    const Result<Record> record = metad::Decode<Record>(bytes);
    good_ = good_ && record.ok();
    return good_ ? *record : Record();
  }

  [[nodiscard]] bool good() const { return good_; }
  [[nodiscard]] bool whole() const { return good_ && rest_.empty(); }

 private:
  std::string_view rest_;
  bool good_ = true;
};

}  // namespace

std::string EncodeHistory(const History& history) {
  std::string bytes;
  const auto put = [&](auto... numbers) { ((bytes += metad::Encode(static_cast<uint64_t>(numbers))), ...); };
  put(history.next_file, history.heatmap.size());
  for (const auto& [index, segment] : history.heatmap) {
    const std::string heat = metad::Encode(segment.heat);
    put(index, segment.predecessor + 1, segment.blocks, heat.size());
    bytes += heat;
  }
  const RunLog& runs = history.runs;
  put(runs.size(), std::max(runs.epoch(), runs.first()) - runs.first());
  for (uint64_t at = runs.first(); at < runs.end(); ++at) put(runs[at].begin, runs[at].size());
  return bytes;
}

std::optional<History> DecodeHistory(std::string_view bytes, uint64_t segment_bytes) {
  Cursor cursor(bytes);
  History history;
  history.next_file = cursor.Number();
  for (uint64_t left = cursor.Count(); left > 0 && cursor.good(); --left) {
    SegmentHeat& segment = history.heatmap[cursor.Number(kLargestOffset / segment_bytes)];
    segment.predecessor = static_cast<int64_t>(cursor.Number(kLargestOffset / segment_bytes)) - 1;
    segment.blocks = static_cast<uint16_t>(cursor.Number(UINT16_MAX));
    segment.heat = cursor.Take<metad::Heat>(cursor.Count());
  }
  const uint64_t runs = cursor.Count();
  const uint64_t epoch = cursor.Number();
  for (uint64_t at = 0; at < runs && cursor.good(); ++at) {
    if (at == epoch) history.runs.BeginEpoch();
    const uint64_t begin = cursor.Number(kLargestOffset);
    const uint64_t size = cursor.Number(segment_bytes);
    if (size == 0) return std::nullopt;
    history.runs.Add({begin, begin + size}, segment_bytes);
  }
  return cursor.whole() ? std::optional(std::move(history)) : std::nullopt;
}

std::optional<History> HistoryStore::Get(FileId file) {
  Survey();
  for (uint64_t age = 0; age <= std::min<uint64_t>(generation_, 1); ++age) {
    const auto row = store_.Get(metad::Key(Table::kHeat, generation_ - age, file));
    if (row && *row) return DecodeHistory(**row, segment_bytes_);
  }
  return std::nullopt;
}

void HistoryStore::Put(FileId file, const History& history) {
  Survey();
  std::string value = EncodeHistory(history);
  std::string key = metad::Key(Table::kHeat, generation_, file);
  const uint64_t bytes = key.size() + value.size();
  if (bytes > most_bytes_ / 2) return;
  if (const auto old = store_.Get(key); old && *old)
    generation_bytes_ -= std::min(generation_bytes_, key.size() + (*old)->size());
  if (generation_bytes_ + bytes > most_bytes_ / 2) {
    if (generation_ > 0) EraseGeneration(generation_ - 1);
    key = metad::Key(Table::kHeat, ++generation_, file);
    generation_bytes_ = 0;
  }
  generation_bytes_ += bytes;
  metad::Batch batch;
  batch.Put(std::move(key), std::move(value));
  store_.Stage(std::move(batch));
}

void HistoryStore::Survey() {
  if (std::exchange(surveyed_, true)) return;
  LogIfFailed(store_.Scan(metad::Key(Table::kHeat), [&](std::string_view key, std::string_view value) {
    if (std::exchange(generation_, metad::KeyNumber(key, 0)) != metad::KeyNumber(key, 0))
      generation_bytes_ = 0;
    generation_bytes_ += key.size() + value.size();
    return Result<>();
  }));
}

void HistoryStore::EraseGeneration(uint64_t generation) {
  metad::Batch batch;
  LogIfFailed(store_.Scan(metad::Key(Table::kHeat, generation), [&](std::string_view key, std::string_view) {
    batch.Erase(std::string(key));
    return Result<>();
  }));
  store_.Stage(std::move(batch));
}

}  // namespace tierfs::prefetch

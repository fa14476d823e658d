#include "prefetch/history_store.h"

#include "base/log.h"
#include "metad/store/codec.h"
#include "metad/store/records.h"

namespace tierfs::prefetch {
namespace {

using metad::Table;

constexpr uint64_t kLargestOffset = uint64_t{1} << 62;

}  // namespace

std::string EncodeHistory(const History& history) {
  metad::RecordWriter io;
  io(history.next_file, history.heatmap.size());
  for (const auto& [index, segment] : history.heatmap)
    io(index, segment.predecessor + 1, segment.blocks, metad::Encode(segment.heat));
  const RunLog& runs = history.runs;
  io(runs.size(), std::max(runs.epoch(), runs.first()) - runs.first());
  for (uint64_t at = runs.first(); at < runs.end(); ++at) io(runs[at].begin, runs[at].size());
  return io.Take();
}

std::optional<History> DecodeHistory(std::string_view bytes, uint64_t segment_bytes) {
  metad::RecordReader io(bytes);
  const auto number = [&](uint64_t most = UINT64_MAX) {
    uint64_t value = 0;
    io(value);
    io.Require(value <= most);
    return std::min(value, most);
  };
  History history{.next_file = number()};
  for (uint64_t left = number(); left > 0 && io.good(); --left) {
    SegmentHeat& segment = history.heatmap[number(kLargestOffset / segment_bytes)];
    segment.predecessor = static_cast<int64_t>(number(kLargestOffset / segment_bytes)) - 1;
    std::string stored_heat;
    io(segment.blocks, stored_heat);
    const Result<metad::Heat> heat = metad::Decode<metad::Heat>(stored_heat);
    if (!heat) return std::nullopt;
    segment.heat = *heat;
  }
  const uint64_t runs = number();
  const uint64_t epoch = number();
  for (uint64_t at = 0; at < runs && io.good(); ++at) {
    if (at == epoch) history.runs.BeginEpoch();
    const uint64_t begin = number(kLargestOffset);
    const uint64_t size = number(segment_bytes);
    if (size == 0) return std::nullopt;
    history.runs.Add({begin, begin + size}, segment_bytes);
  }
  return io.whole() ? std::optional(std::move(history)) : std::nullopt;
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
    if (generation_ > 0) LogIfFailed(store_.EraseAll(metad::Key(Table::kHeat, generation_ - 1)));
    key = metad::Key(Table::kHeat, ++generation_, file);
    generation_bytes_ = 0;
  }
  generation_bytes_ += bytes;
  store_.Stage({{{std::move(key), std::move(value)}}});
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

}  // namespace tierfs::prefetch

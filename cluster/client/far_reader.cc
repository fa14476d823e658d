#include "cluster/client/far_reader.h"

namespace tierfs::cluster {
namespace {

using Kind = Source::Kind;

constexpr uint64_t kSegmentsAhead = 6;
constexpr uint64_t kLeastBytesAhead = 64 * kKiB;
constexpr int64_t kMostStreamsAhead = 32;
constexpr size_t kMostVectors = 256;

}  // namespace

// One try at one read.
class FarReader::Attempt {
 public:
  Attempt(FarReader& reader, FileId file, uint32_t thread, Stream* stream, bool afresh)
      : reader_(reader),
        window_bytes_(kWindowSegments * reader.segment_bytes_),
        file_(file),
        thread_(thread),
        stream_(stream),
        afresh_(afresh) {}

  Result<std::vector<Payload>> Run(Draft& draft, Range range) {
    TRY(Plan(draft, range));
    if (stream_ != nullptr && !stand_in_.file && !maps_.empty() && !sources_.empty()) AskAhead(range);
    std::vector<Piece> pieces;
    for (const Source& source : sources_) Ask(source, pieces);
    if (asked_ahead_) reader_.rpc_.SendAhead();
    std::vector<Payload> payloads;
    payloads.reserve(pieces.size());
    for (Piece& piece : pieces) payloads.push_back(TRY(Receive(piece)));
    return payloads;
  }

 private:
  struct Piece {
    Source source;
    Stream::Block* block = nullptr;
    Fetching::Fetch fetch;  // If there is no block.
  };

  // Null unless this attempt has got it.
  [[nodiscard]] const Map* KnownMapAt(uint64_t offset) const {
    const auto known = std::ranges::find(maps_, offset / window_bytes_, &std::pair<uint64_t, MapPtr>::first);
    return known == maps_.end() ? nullptr : known->second.get();
  }

  Result<const Map*> MapAt(uint64_t offset) {
    if (const Map* known = KnownMapAt(offset)) return known;
    const uint64_t window = offset / window_bytes_;
    return maps_.emplace_back(window, TRY(reader_.maps_.Get(file_, window, afresh_))).second.get();
  }

  // The draft is looked at first: what has left it by then is in the map.
  Result<> Plan(Draft& draft, Range range) {
    MutexLock lock(draft.mutex);
    const Extents own = draft.extents.Within(range);
    const uint64_t own_end = draft.extents.end();
    stand_in_ = draft.stand_in;
    lock.unlock();
    const auto add_published = [&](Range gap) -> Result<> {
      while (!gap.empty()) {
        const Map* map = TRY(MapAt(gap.begin));
        gap.end = std::min(gap.end, std::max(map->size, own_end));
        const Range part = gap.Within({0, RoundDown(gap.begin, window_bytes_) + window_bytes_});
        AddSources(*map, part, reader_.segment_bytes_, sources_);
        gap.begin = part.end;
      }
      return {};
    };
    for (const Extent& extent : own) {
      TRY(add_published({std::exchange(range.begin, extent.range.end), extent.range.begin}));
      ForEachSegmentOf(extent.range, reader_.segment_bytes_, [&](Range part) {
        sources_.push_back({part, Kind::kDraft, extent.rank, extent.part});
      });
    }
    return add_published(range);
  }

  [[nodiscard]] const Map& MapOf(const Source& source) const { return *KnownMapAt(source.range.begin); }

  [[nodiscard]] Fetching::Fetch Begin(const Source& source, bool ahead = false) const {
    Wanted wanted{.range = source.range, .reader = thread_, .ahead = ahead};
    if (source.kind == Kind::kBase) {
      wanted.base = MapOf(source).base;
    } else {
      wanted.part = source.id;
    }
    return reader_.fetching_.Begin(source.rank, std::move(wanted));
  }

  void AskAhead(Range range) {
    const uint64_t segment_bytes = reader_.segment_bytes_;
    const uint64_t lead = std::clamp(2 * stream_->run_.size(), std::min(kLeastBytesAhead, segment_bytes),
                                     kSegmentsAhead * segment_bytes);
    // In steps of half the lead, or of a segment, so that small reads do not make small requests.
    const uint64_t end = RoundDown(range.end + lead, std::min(std::bit_floor(lead / 2), segment_bytes));
    // To ask for a window of the backing file is to become its home, and it may be another node's share.
    const Map& current = *maps_.back().second;
    const uint64_t window_end = (maps_.back().first + 1) * window_bytes_;
    const uint64_t limit = current.base.size > window_end ? window_end : current.size;
    Range more{std::max(stream_->asked_up_to_, range.begin), std::min(end, limit)};
    if (more.empty()) return;
    // Whoever reads that far meets the failure again.
    const Result<const Map*> map = MapAt(more.begin);
    if (!map) return;
    more.end = std::min({more.end, (*map)->size, RoundDown(more.begin, window_bytes_) + window_bytes_});
    if (more.empty()) return;
    stream_->asked_up_to_ = more.end;
    std::vector<Source> sources;
    AddSources(**map, more, segment_bytes, sources);
    for (const Source& source : sources) {
      if (source.kind == Kind::kZeros || source.kind == Kind::kLost || source.rank == reader_.rpc_.rank())
        continue;
      stream_->blocks_.push_back({source, Begin(source, /*ahead=*/true)});
      asked_ahead_ = true;
    }
  }

  void Ask(Source source, std::vector<Piece>& pieces) {
    if (source.kind == Kind::kZeros || source.kind == Kind::kLost || IsStoodIn(source)) {
      pieces.push_back({source});
      return;
    }
    if (stream_ != nullptr && source.kind != Kind::kDraft) {
      std::deque<Stream::Block>& blocks = stream_->blocks_;
      auto block = std::ranges::partition_point(
          blocks, [&](const auto& each) { return each.source.range.end <= source.range.begin; });
      for (; block != blocks.end() && !source.range.empty() && block->source.SameBytes(source) &&
             block->source.range.begin <= source.range.begin;
           ++block) {
        pieces.push_back({source, &*block});
        source.range.begin = pieces.back().source.range.end =
            std::min(source.range.end, block->source.range.end);
      }
    }
    if (!source.range.empty()) pieces.push_back({source, nullptr, Begin(source)});
  }

  [[nodiscard]] bool IsStoodIn(const Source& source) const {
    return stand_in_.file && (source.kind == Kind::kBase || source.kind == Kind::kLanded) &&
           MapOf(source).base.size >= source.range.end &&
           MapOf(source).base.generation <= stand_in_.generation;
  }

  [[nodiscard]] Result<Payload> ReadStandIn(Range range) const {
    const auto bytes = std::make_shared<std::string>(range.size(), '\0');
    const tiers::IoRequest request =
        stand_in_.file->Aim({.offset = range.begin, .data = bytes->data(), .size = bytes->size()});
    TRY(tiers::TransferAll(tiers::IoEngine::kPosix, {&request, 1}));
    return Payload{*bytes, bytes};
  }

  Result<Payload> Receive(Piece& piece) {
    static std::array<char, kMiB> zeros;  // Not const, or it would be in the program's file.
    const Range range = piece.source.range;
    if (piece.source.kind == Kind::kLost) return placement::LostError();
    if (piece.source.kind == Kind::kZeros) return Payload{Bytes(zeros).first(range.size())};
    if (IsStoodIn(piece.source)) return ReadStandIn(range);
    const Result<Payload>& got = piece.block != nullptr ? piece.block->fetch.Wait() : piece.fetch.Wait();
    if (got) {
      const uint64_t skipped = piece.block != nullptr ? range.begin - piece.block->source.range.begin : 0;
      return Payload{got->bytes.subspan(skipped, range.size()), got->keeper};
    }
    if (piece.source.kind != Kind::kLanded) return got.error();
    const Map& map = MapOf(piece.source);
    return Begin({range, Kind::kBase, map.home, map.base.generation}).Wait();
  }

  FarReader& reader_;
  const uint64_t window_bytes_;
  const FileId file_;
  const uint32_t thread_;
  Stream* const stream_;  // Null unless it may ask ahead.
  const bool afresh_;
  std::vector<std::pair<uint64_t, MapPtr>> maps_;  // By window.
  std::vector<Source> sources_;
  Draft::StandIn stand_in_;
  bool asked_ahead_ = false;
};

// Needs the stream's lock.
void FarReader::Follow(Stream& stream, Range range) {
  const bool goes_on = stream.run_.end == range.begin && !stream.run_.empty();
  stream.run_ = {goes_on ? stream.run_.begin : range.begin, range.end};
  while (!stream.blocks_.empty() && (!goes_on || stream.blocks_.front().source.range.end <= range.begin))
    stream.blocks_.pop_front();
  if (!goes_on) {
    stream.asked_up_to_ = 0;
    stream.permit_.reset();
  } else if (!stream.permit_ && permits_.use_count() <= kMostStreamsAhead) {
    stream.permit_ = permits_;
  }
}

Result<> FarReader::Read(Draft& draft, Stream& stream, Range range, const fs::FileSystem::ReadSink& sink) {
  const Result<std::vector<Payload>> read = WhileItMoves([&](bool again) {
    if (again) return Attempt(*this, draft.file, stream.reader_, nullptr, true).Run(draft, range);
    const std::unique_lock lock(stream.mutex_, std::try_to_lock);
    if (lock) Follow(stream, range);
    Result<std::vector<Payload>> first =
        Attempt(*this, draft.file, stream.reader_, lock && stream.permit_ ? &stream : nullptr, false)
            .Run(draft, range);
    if (lock && !first) Follow(stream, {});
    return first;
  });
  if (!read) return read.error();

  std::vector<iovec> vectors;
  std::string joined;
  for (const Payload& payload : *read) {
    if (read->size() > kMostVectors) {
      joined.append(payload.bytes.begin(), payload.bytes.end());
    } else {
      vectors.push_back({const_cast<char*>(payload.bytes.data()), payload.bytes.size()});
    }
  }
  if (!joined.empty()) vectors.push_back({joined.data(), joined.size()});
  sink(vectors);
  return {};
}

}  // namespace tierfs::cluster

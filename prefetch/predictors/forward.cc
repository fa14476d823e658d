// Forward streams. A read that begins where another ended continues its stream, whichever program made it.
// A stream is believed soon if it began at the start of the file, and otherwise beyond two segments,
// unless scattered reads could well have fallen that way. A program that goes back to the start of its stream
// is believed at once, and expected to stop where it did before.

#include <bit>
#include <utility>

#include "prefetch/predictors/lookahead.h"
#include "prefetch/predictors/registry.h"

namespace tierfs::prefetch {
namespace {

constexpr size_t kMostStreams = 64;
constexpr size_t kReaderCounts = 61;  // Readers may share one.
constexpr double kMostChance = 5e-4;
// Reads can fall into line in many ways, so each step counts as this much likelier than it is.
constexpr uint64_t kCaution = 4;

struct Stream {
  bool from_start = false;
  uint32_t reader = 0;  // Who read it last.
  Range last_pass;      // It begins where the stream does, and is empty in the first pass.
  uint64_t bytes = 0;
  uint64_t last_read = 0;      // Its number among the file's reads.
  uint64_t last_own_read = 0;  // And among its reader's.
  double chance = 1;           // That random reads would have come this far.
  Pace pace;
  Lookahead lookahead;
};

// Where a stream goes on.
struct Tip {
  uint64_t end = 0;
  uint64_t slack = 0;  // The kernel's requests may come out of order, and its cache may hold some.

  // One comparison, which wraps round for a range beyond the tip.
  [[nodiscard]] bool Meets(Range range) const {
    return end + slack - range.begin < (2 * slack) + range.end - range.begin;
  }
};

struct Streams {
  std::vector<Tip> tips;  // Apart from their streams, since a scattered read looks at them all.
  std::vector<Stream> streams;
  uint64_t reads = 0;
  std::array<uint32_t, kReaderCounts> reads_by_reader{};
  size_t latest = 0;
  size_t victim = 0;
  uint64_t believed = 0;  // A bit for each stream.

  size_t Find(const Access& read, const Outlook& outlook) {
    const Range range = read.range;
    if (!tips.empty() && tips[latest].Meets(range)) return latest;
    for (uint64_t rest = believed; rest != 0; rest &= rest - 1) {
      const auto index = static_cast<size_t>(std::countr_zero(rest));
      if (streams[index].last_pass.begin != range.begin || streams[index].reader != read.reader) continue;
      Rewind(index, read, outlook);
      return latest = index;
    }
    const auto met = std::ranges::find_if(tips, [&](const Tip& tip) { return tip.Meets(range); });
    if (met != tips.end()) return latest = met - tips.begin();
    latest = MakeRoom();
    believed &= ~(uint64_t{1} << latest);
    tips[latest] = {.end = range.begin};
    streams[latest] = {
        .from_start = range.begin == 0, .reader = read.reader, .last_pass = {range.begin, range.begin}};
    return latest;
  }

  // Counts a read of the stream. Returns how many could have continued it since the last that did: those of
  // its reader, or of all if it has changed hands.
  uint64_t CountTries(Stream& stream, uint32_t reader) {
    const uint64_t own_reads = ++reads_by_reader[reader % kReaderCounts];
    const uint64_t own = own_reads - std::exchange(stream.last_own_read, own_reads);
    ++reads;
    const uint64_t all = reads - std::exchange(stream.last_read, reads);
    return std::exchange(stream.reader, reader) == reader ? std::min(own, all) : all;
  }

  // What was fetched beyond the end of the pass has taken room that the next one needs.
  void Rewind(size_t index, const Access& read, const Outlook& outlook) {
    Stream& stream = streams[index];
    const Range beyond{tips[index].end, stream.lookahead.end() * outlook.conditions.segment_bytes};
    if (!beyond.empty()) outlook.withdraw(read.file, beyond);
    stream.last_pass.end = tips[index].end;
    stream.lookahead = {};
    stream.bytes = 0;
    tips[index] = {.end = stream.last_pass.begin};
  }

  // Scattered reads take each other's places, and wear a long stream down only slowly.
  size_t MakeRoom() {
    if (streams.size() < kMostStreams) {
      streams.emplace_back();
      tips.emplace_back();
      return streams.size() - 1;
    }
    // One of the two has to go, so two that are believed are passed over while there are others.
    for (size_t pairs = 1; pairs < kMostStreams / 2 && (believed >> (victim % kMostStreams) & 3U) == 3U;
         ++pairs)
      victim += 2;
    const size_t one = victim++ % kMostStreams;
    const size_t other = victim++ % kMostStreams;
    const bool one_is_shorter = streams[one].bytes <= streams[other].bytes;
    streams[one_is_shorter ? other : one].bytes /= 2;
    return one_is_shorter ? one : other;
  }
};

class Forward final : public Predictor {
 public:
  void OnRead(const Access& read, Notes& notes, const Outlook& outlook) override {
    if (read.range.size() >= read.file_bytes) return;
    const uint64_t segment = outlook.conditions.segment_bytes;
    auto& all = notes.As<Streams>();
    const size_t index = all.Find(read, outlook);
    const Tip& tip = all.tips[index];
    Stream& stream = all.streams[index];
    if (read.range.end <= tip.end) return;

    const uint64_t tries = all.CountTries(stream, read.reader);
    if (stream.bytes > 0 && stream.chance > kMostChance)
      stream.chance *= std::min(1.0, static_cast<double>(kCaution * tries * read.range.size()) /
                                         static_cast<double>(read.file_bytes));
    stream.from_start = stream.from_start && (stream.bytes == 0 || tries == 1);
    const uint64_t skipped = Range{tip.end, read.range.begin}.size();
    stream.bytes = (skipped > 0 ? stream.bytes / 2 : stream.bytes) + read.range.size();
    stream.pace.Note(read.now, read.range.size());
    all.tips[index] = {.end = read.range.end, .slack = std::min(stream.bytes / 4, 2 * segment)};
    const bool repeats = tip.end <= stream.last_pass.end;
    const bool believed = stream.from_start ? stream.bytes > segment / 4
                                            : stream.bytes > 2 * segment && stream.chance <= kMostChance;
    // One read is no pass.
    if (believed && stream.bytes > 2 * segment) all.believed |= uint64_t{1} << index;
    if (!read.cold || !(believed || repeats)) return;

    const Range expected = repeats ? stream.last_pass : Range::From(0);
    const Reach reach = Reach::Of(outlook.conditions, stream.pace, stream.bytes);
    stream.lookahead.Advance(read, outlook, reach, tip.end / segment, segment, [&](uint64_t number) {
      return Range{std::max(number * segment, tip.end), (number + 1) * segment}.Within(expected);
    });
  }
};

}  // namespace

std::unique_ptr<Predictor> MakeForward() { return std::make_unique<Forward>(); }

}  // namespace tierfs::prefetch

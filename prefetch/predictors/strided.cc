// Strided streams, backward ones among them. Three runs of one program whose starts are equally far apart
// make a stream, even with runs of other streams between them. Only starts are compared, since the kernel's
// read-ahead blurs ends, and only to a page, since the kernel rounds them.

#include <cmath>
#include <utility>

#include "prefetch/predictors/lookahead.h"
#include "prefetch/predictors/registry.h"

namespace tierfs::prefetch {
namespace {

constexpr size_t kMostReaders = 64;
constexpr size_t kMostStreams = 7;  // Of one reader.
constexpr size_t kRunsKept = 16;
constexpr int64_t kMostSteps = 3;  // At once: the kernel's cache may hold some runs.
constexpr uint64_t kManyPlaces = 1024;
constexpr uint64_t kRoundBytes = 64 * kKiB;
constexpr auto kPage = static_cast<int64_t>(kPageBytes);

int64_t Distance(uint64_t from, uint64_t to) { return static_cast<int64_t>(to - from); }

struct Stream {
  uint64_t origin = 0;
  uint64_t last = 0;  // The start of run number `steps`.
  int64_t steps = 0;
  double stride = 0;
  uint64_t lag = 0;                   // Among the program's runs, between its first three.
  bool rounded = false;               // The stride is not a whole number of pages.
  std::array<uint64_t, 2> lengths{};  // Of the two runs before the last.
  uint64_t last_run = 0;              // Its number in the trail.
  Pace pace;
  Lookahead lookahead;

  [[nodiscard]] uint64_t length() const { return std::min(lengths[0], lengths[1]); }

  bool Follow(uint64_t start, uint64_t run) {
    // A young stream gets no allowance, or chance would soon confirm it.
    const bool young = steps == 2;
    if (young && run - last_run != lag) return false;
    const auto distance = static_cast<double>(Distance(last, start));
    const double strides = distance / stride;
    if (strides < 0.5 || strides >= (young ? 1 : kMostSteps) + 0.5) return false;
    const double taken = std::round(strides);
    const double error = std::abs(distance - (taken * stride));
    if (error > kPage) return false;
    rounded = rounded || error > 0;
    steps += static_cast<int64_t>(taken);
    last = start;
    stride = static_cast<double>(Distance(origin, start)) / static_cast<double>(steps);
    return true;
  }

  // What the runs from `first` to `final` cover, if each is `bytes` long.
  [[nodiscard]] Range Cover(int64_t first, int64_t final, uint64_t bytes) const {
    const auto start = [&](int64_t step) {
      return static_cast<double>(last) + (static_cast<double>(step - steps) * stride);
    };
    const auto offset = [](double at) { return static_cast<uint64_t>(std::clamp(at, 0.0, 0x1p62)); };
    // An odd stride may be rounded the same way many times before that shows.
    const bool odd = bytes >= kRoundBytes && std::fmod(stride, kRoundBytes) != 0;
    const double margin = rounded || odd ? 2 * kPage : 0;
    const double low = std::min(start(first), start(final)) - margin;
    const double high = std::max(start(first), start(final)) + static_cast<double>(bytes) + margin;
    return {RoundDown(offset(low), kPageBytes), RoundUp(offset(high), kPageBytes)};
  }
};

// One program's latest runs, and the streams among them.
struct Trail {
  uint32_t reader = 0;
  std::array<Range, 2 * kRunsKept> runs;  // Newest first, from `newest` on. Moving them back is rare.
  size_t newest = kRunsKept;
  uint64_t count = 0;
  std::vector<Stream> streams;

  Range& Back(uint64_t by) { return runs[newest + by]; }

  bool Lengthen(Range range) {
    for (uint64_t by = 0; by < std::min<uint64_t>(count, kMostStreams); ++by) {
      if (Back(by).end != range.begin) continue;
      Back(by).end = range.end;
      return true;
    }
    return false;
  }

  // The stream of a new run, if it has one.
  Stream* Add(Range run) {
    if (newest == 0) {
      newest = kRunsKept;
      std::copy_n(runs.begin(), kRunsKept, &runs[newest]);
    }
    runs[--newest] = run;
    ++count;
    for (Stream& stream : streams) {
      if (!stream.Follow(run.begin, count)) continue;
      const uint64_t by = count - std::exchange(stream.last_run, count);
      if (by < kRunsKept) stream.lengths = {stream.lengths[1], Back(by).size()};
      return &stream;
    }
    const uint64_t longest_lag = std::min<uint64_t>(kMostStreams, (count - 1) / 2);
    for (uint64_t lag = 1; lag <= longest_lag; ++lag) {
      const int64_t first = Distance(Back(2 * lag).begin, Back(lag).begin);
      const int64_t second = Distance(Back(lag).begin, run.begin);
      if (std::abs(second - first) > kPage || first == 0 || second == 0 || first == -second) continue;
      if (streams.size() == kMostStreams)
        streams.erase(std::ranges::min_element(streams, {}, &Stream::last_run));
      return &streams.emplace_back(Stream{.origin = Back(2 * lag).begin,
                                          .last = run.begin,
                                          .steps = 2,
                                          .stride = static_cast<double>(first + second) / 2,
                                          .lag = lag,
                                          .rounded = first != second,
                                          .lengths = {Back(2 * lag).size(), Back(lag).size()},
                                          .last_run = count});
    }
    return nullptr;
  }
};

struct Trails {
  std::vector<Trail> trails;
  size_t victim = 0;

  Trail& Of(uint32_t reader) {
    const auto found = std::ranges::find(trails, reader, &Trail::reader);
    if (found != trails.end()) return *found;
    if (trails.size() < kMostReaders) return trails.emplace_back(Trail{.reader = reader});
    return trails[victim++ % kMostReaders] = {.reader = reader};
  }
};

class Strided final : public Predictor {
 public:
  void OnRead(const Access& read, Notes& notes, const Outlook& outlook) override {
    if (read.range.size() >= read.file_bytes) return;
    Trail& trail = notes.As<Trails>().Of(read.reader);
    if (trail.Lengthen(read.range)) return;
    Stream* stream = trail.Add(read.range);
    if (stream == nullptr) return;
    stream->pace.Note(read.now, stream->length());
    // Among few places, three of the latest runs are often evenly spaced by chance.
    const bool doubtful =
        stream->steps == 2 && stream->lag > 1 && read.file_bytes / stream->length() < kManyPlaces;
    if (read.cold && !doubtful) Offer(read, *stream, outlook);
  }

 private:
  static void Offer(const Access& read, Stream& stream, const Outlook& outlook) {
    const Reach reach = Reach::Of(outlook.conditions, stream.pace, (stream.steps - 1) * stream.length());
    const uint64_t length = std::clamp(reach.far_bytes, uint64_t{1}, stream.length());
    // Short runs with little between them are fetched many at once.
    const auto apart = static_cast<uint64_t>(std::abs(stream.stride)) + 1;
    const bool dense = apart <= length + (length / 2);
    const auto group =
        static_cast<int64_t>(dense ? std::max<uint64_t>(outlook.conditions.segment_bytes / 4 / apart, 1) : 1);
    const int64_t next = stream.steps + 1;
    stream.lookahead.Advance(read, outlook, reach, next / group, group * length, [&](uint64_t number) {
      const int64_t first = static_cast<int64_t>(number) * group;
      return stream.Cover(std::max(first, next), first + group - 1, length);
    });
  }
};

}  // namespace

std::unique_ptr<Predictor> MakeStrided() { return std::make_unique<Strided>(); }

}  // namespace tierfs::prefetch

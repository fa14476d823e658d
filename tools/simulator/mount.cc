#include "tools/simulator/mount.h"

namespace tierfs::simulator {
namespace {

// The kernel cuts a request into pieces of this size, and sends one after another.
constexpr uint64_t kLargestRequestBytes = kMiB;

// Rules speak of paths within the mount.
std::string_view Relative(std::string_view path) {
  return path.substr(std::min(path.find_first_not_of('/'), path.size()));
}

// A stream will fill the segment, so it gets at once all that the file will have there.
Range SpanFor(const File& file, uint64_t index, Range range) {
  if (range.begin != 0 || range.end == kSegmentBytes || index == 0) return range;
  const Segment* previous = file.Find(index - 1);
  if (previous == nullptr || previous->valid.bytes() != kSegmentBytes) return range;
  return {0, std::clamp(file.traced.final_bytes - (index * kSegmentBytes), range.end, kSegmentBytes)};
}

}  // namespace

Mount::Mount(const Setup& setup, const Survey& survey, const placement::Rules& rules, Agenda& agenda,
             Devices& devices, Report& report)
    : agenda_(agenda),
      devices_(devices),
      report_(report),
      oracle_(setup.optimal ? std::optional<Oracle>(survey.future()) : std::nullopt),
      hierarchy_(setup, agenda, devices, oracle_ ? &*oracle_ : nullptr, report),
      allocator_(agenda, hierarchy_, devices, report),
      flusher_(setup.placement, agenda, hierarchy_, devices, activity_),
      organizer_(setup.placement, agenda, hierarchy_, allocator_, activity_),
      prefetcher_(survey, files_, agenda, hierarchy_, devices, allocator_, organizer_, traffic_) {
  for (const TracedFile& traced : survey.files())
    files_.emplace_back(traced, rules.For(Relative(traced.path), /*is_directory=*/false));
}

Instant Mount::Serve(FileId id, const trace::Access& access, uint64_t position) {
  File& file = files_[id - 1];
  const bool reads = access.op == trace::Access::Op::kRead;
  const Range range{access.offset, access.offset + access.size};
  Reading reading{.end = agenda_.now()};
  Instant end = agenda_.now();
  for (Range rest = range; !rest.empty();) {
    // Pieces after the first are aligned, so that no segment is in two of them.
    const uint64_t cut = rest.size() <= kLargestRequestBytes
                             ? rest.end
                             : RoundDown(rest.begin + kLargestRequestBytes, kSegmentBytes);
    const Range piece{std::exchange(rest.begin, cut), cut};
    activity_.Note(piece.size(), agenda_.now());
    if (reads) Read(file, piece, access.thread, reading);
    end = reads ? reading.end : Write(file, piece);
    if (!rest.empty()) agenda_.AdvanceTo(end);
  }
  ++(reads ? report_.reads : report_.writes);
  if (reads && !range.empty()) ++(reading.missed ? report_.misses : report_.tiers[reading.slowest_tier].hits);

  // A trace has no closes. The end of a file stands for one, and so does its last request.
  const bool at_end = !range.empty() && range.end == file.traced.final_bytes;
  Close(file, (reads && at_end) || position == file.traced.last_request,
        !reads && (at_end || position == file.traced.last_write));
  return end;
}

void Mount::Close(File& file, bool reading, bool writing) {
  if (reading && std::exchange(file.reading, false)) prefetcher_.NoteClose(file);
  if (writing && std::exchange(file.writing, false)) {
    flusher_.Changed(file);
    organizer_.NoteClose(file);
  }
}

void Mount::Drain() {
  flusher_.Drain();
  for (const placement::Traffic::Forecasts& forecasts : traffic_.forecasts) {
    report_.prefetched_bytes += forecasts.fetched_bytes;
    report_.prefetched_and_read_bytes += forecasts.used_bytes;
  }
}

void Mount::NoteUse(const File& file, uint64_t index) {
  if (oracle_) oracle_->Pass({file.traced.id, index});
}

Segment* Mount::Accommodate(File& file, uint64_t index, Range range, bool dirty, Instant& at) {
  if (Segment* held = file.Find(index)) {
    if (held->piece.window.Contains(range)) return held;
    const Range old = held->valid.Span();
    range = {std::min(range.begin, old.begin), std::max(range.end, old.end)};
  }
  const std::optional<Piece> piece = allocator_.For(file, index, SpanFor(file, index, range), dirty, at);
  return piece ? &allocator_.Rehouse(file, index, *piece, at) : nullptr;
}

}  // namespace tierfs::simulator

#include "placement/reading/reader.h"
#include "tiers/io/mapped_stream.h"

namespace tierfs::placement {

bool Reader::ReadInPlace(const Fetcher& fetcher, Layout& layout, Range wanted, const Sink& sink) {
  const Range range = wanted.Within({0, layout.size});
  const auto only_in_backing_file = [&](const Part& part) {
    return fetcher.Uncached(part.index, part.range).bytes() == part.range.size();
  };
  // The first fetch of a stream tells the kernel to read ahead.
  if (!engine_.settings.prefetch || !layout.reader_streams ||
      !std::ranges::all_of(Divide(range), only_in_backing_file)) {
    return false;
  }
  tiers::BackingFile& file = *layout.reader;
  if (!file.stream) file.stream = std::make_shared<tiers::MappedStream>(file.fd());
  const std::shared_ptr<const char> bytes = file.stream->Reach(range.begin, range.size());
  if (!bytes) return false;
  engine_.tree.read_bytes += range.size();
  engine_.traffic.miss_bytes += range.size();
  const iovec piece{const_cast<char*>(bytes.get()), range.size()};
  sink({&piece, 1});
  return true;
}

void Reader::MapAhead(Layout& layout) const {
  if (!engine_.tree.local()) return;
  LayoutLock lock(layout.mutex);
  if (!layout.reader || !layout.reader->stream) return;
  const std::shared_ptr<tiers::BackingFile> file = layout.reader;
  lock.unlock();
  file->stream->WarmNext();
  file->stream->MapAhead();
}

}  // namespace tierfs::placement

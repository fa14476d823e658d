#include "cluster/client/originals.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace tierfs::cluster {
namespace {

constexpr std::array<char, kPageBytes> kZeroPage{};

void AddRun(std::vector<metad::Range>& runs, metad::Range run) {
  if (!runs.empty() && runs.back().end == run.begin) {
    runs.back().end = run.end;
  } else {
    runs.push_back(run);
  }
}

}  // namespace

void Originals::Fill(Page& page, const Image& image) {
  bytes_ -= page.weight();
  page.image = image == kZeroPage ? nullptr : std::make_unique<Image>(image);
  bytes_ += page.weight();
}

void Originals::Keep(Range pages, std::span<const iovec> pieces) {
  const MutexLock lock(mutex_);
  Bytes rest;
  for (uint64_t offset = pages.begin; offset < pages.end; offset += kPageBytes) {
    Image image{};
    for (size_t filled = 0; filled < kPageBytes && !(rest.empty() && pieces.empty());) {
      if (rest.empty()) {
        rest = {static_cast<const char*>(pieces.front().iov_base), pieces.front().iov_len};
        pieces = pieces.subspan(1);
      }
      const size_t share = std::min(rest.size(), kPageBytes - filled);
      std::ranges::copy(std::exchange(rest, rest.subspan(share)).first(share), &image[filled]);
      filled += share;
    }
    const auto [kept, is_new] = pages_.try_emplace(offset);
    if (!is_new) bytes_ -= kept->second.weight();
    kept->second = {.mark = marks_};
    bytes_ += kept->second.weight();
    Fill(kept->second, image);
  }
}

Originals::Difference Originals::Exchange(uint64_t offset, Bytes data) {
  Difference difference;
  const MutexLock lock(mutex_);
  for (; !data.empty(); offset += kPageBytes) {
    const size_t size = std::min<size_t>(data.size(), kPageBytes);
    const Bytes written = std::exchange(data, data.subspan(size)).first(size);
    const auto kept = pages_.find(offset);
    if (kept == pages_.end()) {
      AddRun(difference.runs, {offset, offset + size});
      continue;
    }
    Page& page = kept->second;
    difference.current = difference.current && !page.retired;
    Image image = page.image ? *page.image : kZeroPage;
    for (size_t at = 0; at < size; ++at) {
      if (std::exchange(image[at], written[at]) != written[at])
        AddRun(difference.runs, {offset + at, offset + at + 1});
    }
    Fill(page, image);
  }
  return difference;
}

uint64_t Originals::Mark() {
  const MutexLock lock(mutex_);
  return ++marks_;
}

void Originals::Retire(Range range, uint64_t mark) {
  const MutexLock lock(mutex_);
  for (auto kept = pages_.lower_bound(RoundDown(range.begin, kPageBytes));
       kept != pages_.end() && kept->first < range.end; ++kept) {
    if (kept->second.mark >= mark) continue;
    bytes_ -= kept->second.weight();
    kept->second.retired = true;
  }
}

void Originals::Sweep() {
  const MutexLock lock(mutex_);
  for (auto kept = pages_.begin(); kept != pages_.end();)
    kept = kept->second.retired && std::exchange(kept->second.swept, true) ? pages_.erase(kept)
                                                                           : std::next(kept);
}

uint64_t Originals::bytes() {
  const MutexLock lock(mutex_);
  return bytes_;
}

}  // namespace tierfs::cluster

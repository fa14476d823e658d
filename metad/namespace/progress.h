#pragma once

#include <algorithm>
#include <cstdint>

namespace tierfs::metad {

// How far a file's contents have come since it was created or emptied. These are stored.
enum class Progress : uint8_t {
  kWriting,  // A crash would leave it unfinished.
  kFlushed,  // A descriptor was closed after the last write, but others may be open.
  kClosed,
  kSynced,  // It counts as whole, open or not.
};

enum class FileEvent : uint8_t {
  kBegun,  // Created for writing, or emptied.
  kWritten,
  kDescriptorClosed,
  kStayedOpen,   // No release followed that close.
  kOpenedAgain,  // For writing. The last release of the earlier open may be on its way yet.
  kLastWriterGone,
  kDeclaredWhole,  // By an fsync or a flush of it, or by a landing that shows it while it is open.
};

// Contents that were once closed stay whole through later writes, until the file is emptied.
constexpr Progress After(Progress progress, FileEvent event) {
  using enum Progress;
  switch (event) {
    case FileEvent::kBegun:
      return kWriting;
    case FileEvent::kWritten:
    case FileEvent::kStayedOpen:
      return progress == kFlushed ? kWriting : progress;
    case FileEvent::kDescriptorClosed:
      return progress == kWriting ? kFlushed : progress;
    case FileEvent::kOpenedAgain:
      return progress == kFlushed ? kClosed : progress;
    case FileEvent::kLastWriterGone:
      return std::max(progress, kClosed);
    case FileEvent::kDeclaredWhole:
      break;
  }
  return kSynced;
}

}  // namespace tierfs::metad

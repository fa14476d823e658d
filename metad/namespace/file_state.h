#pragma once

#include <algorithm>
#include <cstdint>

// An inode is one version of a file. These are its states, all of them stored, and the one function that
// moves between them. placement/versions.h makes the versions and links them.

namespace tierfs::metad {

// How far its contents have come since it was created or emptied.
enum class Progress : uint8_t {
  kWriting,  // A crash would leave it unfinished.
  kFlushed,  // A descriptor was closed after the last write, but others may be open.
  kClosed,
  kSynced,  // It counts as whole, open or not.
};

// How it stands to older contents in the backing directory.
enum class Takeover : uint8_t {
  kNone,
  kEmptied,           // Its backing links, if it has any, still lead to them.
  kReplacing,         // It takes their name only when it is whole.
  kEmptiedReplacing,  // Both.
};

// Why a version that has lost its names is kept.
enum class Role : uint8_t {
  kNone,
  kStandby,    // It is next in line for its home, where an older one is retained.
  kRetained,   // It is due to land at its home.
  kBesideLog,  // Likewise, and it stays there while the log that replaced it is open.
};

enum class FileEvent : uint8_t {
  // What programs do.
  kBegun,  // Created for writing, or emptied.
  kWritten,
  kDescriptorClosed,
  kStayedOpen,   // No release followed that close.
  kOpenedAgain,  // For writing. The last release of the earlier open may be on its way yet.
  kLastWriterGone,
  kDeclaredWhole,  // By an fsync or a flush of it, or by a landing that shows it while it is open.

  // What becomes of older contents.
  kEmptied,
  kSplit,  // They have an inode of their own now, or need none.
  kDisplacing,
  kDisplacingNothing,

  // What becomes of a removed version.
  kStoodBy,
  kRetained,
  kSetBesideLog,
  kLetGo,
  kOutdated,  // Later contents of its file were fsynced, or have another name.
  kResurrected,
};

struct FileState {
  Progress progress = Progress::kClosed;
  Takeover takeover = Takeover::kNone;
  Role role = Role::kNone;
  bool outdated = false;  // If it comes back after a crash, then not under its own name.

  [[nodiscard]] constexpr bool rewritten() const {
    return takeover == Takeover::kEmptied || takeover == Takeover::kEmptiedReplacing;
  }
  [[nodiscard]] constexpr bool replacing() const { return takeover >= Takeover::kReplacing; }
  friend bool operator==(const FileState&, const FileState&) = default;
};

constexpr Takeover TakeoverOf(bool rewritten, bool replacing) {
  if (replacing) return rewritten ? Takeover::kEmptiedReplacing : Takeover::kReplacing;
  return rewritten ? Takeover::kEmptied : Takeover::kNone;
}

// Contents that were once closed stay whole through later writes, until the file is emptied.
constexpr FileState After(FileState state, FileEvent event) {
  using enum Progress;
  Progress& progress = state.progress;
  switch (event) {
    case FileEvent::kBegun:
      progress = kWriting;
      break;
    case FileEvent::kWritten:
    case FileEvent::kStayedOpen:
      if (progress == kFlushed) progress = kWriting;
      break;
    case FileEvent::kDescriptorClosed:
      if (progress == kWriting) progress = kFlushed;
      break;
    case FileEvent::kOpenedAgain:
      if (progress == kFlushed) progress = kClosed;
      break;
    case FileEvent::kLastWriterGone:
      progress = std::max(progress, kClosed);
      break;
    case FileEvent::kDeclaredWhole:
      progress = kSynced;
      break;
    case FileEvent::kEmptied:
    case FileEvent::kSplit:
      state.takeover = TakeoverOf(event == FileEvent::kEmptied, state.replacing());
      break;
    case FileEvent::kDisplacing:
    case FileEvent::kDisplacingNothing:
      state.takeover = TakeoverOf(state.rewritten(), event == FileEvent::kDisplacing);
      break;
    case FileEvent::kStoodBy:
      state.role = Role::kStandby;
      break;
    case FileEvent::kRetained:
      state.role = std::max(state.role, Role::kRetained);
      break;
    case FileEvent::kSetBesideLog:
      state.role = Role::kBesideLog;
      break;
    case FileEvent::kLetGo:
      state.role = Role::kNone;
      break;
    case FileEvent::kOutdated:
    case FileEvent::kResurrected:
      state.outdated = event == FileEvent::kOutdated;
      break;
  }
  return state;
}

}  // namespace tierfs::metad

#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "fs/file_system.h"

// Finds files by paths that are relative to the mount.
namespace tierfs::fs {

Result<Entry> Resolve(MetadataService& file_system, const std::string& path);

// What `paths` name, in the order of their ids. None if one is a directory, or is not found.
std::optional<std::vector<InodeId>> NamedFiles(MetadataService& file_system,
                                               std::span<const std::string> paths);

// Visits the regular file at `path`, or each below it in the order of their names.
Result<> VisitFiles(MetadataService& file_system, const std::string& path,
                    const std::function<Result<>(const std::string& path, const Entry& entry)>& visit);

struct FoundFile {
  InodeId inode = 0;
  uint64_t size = 0;
  bool named = false;  // One of the paths is this file itself.
};

// The regular files at or below `paths`, each once, found by many threads. ECANCELED once `stop` is set.
// `leave_out` hears of what lies below them and may not be read.
Result<std::vector<FoundFile>> FindFiles(MetadataService& file_system, std::span<const std::string> paths,
                                         const std::atomic<bool>& stop,
                                         const std::function<void(const Error&)>& leave_out);

}  // namespace tierfs::fs

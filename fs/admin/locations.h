#pragma once

#include "fs/admin/data_service.h"
#include "fs/file_system.h"

namespace tierfs::fs {

// The tiers of all nodes by name, the first node's first.
std::vector<std::string> TierNamesOf(std::span<const Holdings> nodes);
// What they have together of the file at a position in their answers, in the order of those names. The heat
// of a segment adds up.
Holding SumOf(std::span<const Holdings> nodes, size_t file);

// As Volume::Where, less what the rules say of each file.
Result<> VisitLocations(DataService& data, FileSystem& file_system, const std::string& path,
                        const std::function<Result<>(InodeId, FileLocation)>& visit);
// As Volume::Heatmap.
Result<> VisitHeat(DataService& data, FileSystem& file_system, const std::string& path,
                   const std::function<void(const FileHeat&)>& visit);

}  // namespace tierfs::fs

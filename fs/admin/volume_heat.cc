#include "fs/admin/file_heat.h"
#include "fs/admin/tree_walk.h"
#include "fs/admin/volume_parts.h"

namespace tierfs::fs {

Result<> Volume::Heatmap(const std::string& path, const std::function<void(const FileHeat&)>& visit) {
  return VisitFiles(file_system(), path, [&](const std::string& at, const Entry& entry) -> Result<> {
    const auto size = static_cast<uint64_t>(entry.attr.st_size);
    visit({.path = at,
           .size = size,
           .segments =
               TRY(HeatOf(*parts_->engine, parts_->core->prefetching.prefetcher(), entry.inode, size))});
    return {};
  });
}

}  // namespace tierfs::fs

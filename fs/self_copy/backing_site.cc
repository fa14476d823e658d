#include "fs/self_copy/backing_site.h"

#include "base/text.h"

namespace tierfs::fs {

Result<BackingSite> BackingSite::Find(const tiers::BackingDir& root, const std::string& backing_path,
                                      const Step& before) {
  if (backing_path.empty()) return Error{ENOENT};
  BackingSite site{.dir = {std::shared_ptr<void>(), &root}};
  for (const std::string_view name : Split(backing_path, '/')) {
    if (!site.name.empty()) site.dir = std::make_shared<tiers::BackingDir>(TRY(site.dir->OpenDir(site.name)));
    site.name = name;
    if (before) before(*site.dir, site.name);
  }
  return site;
}

}  // namespace tierfs::fs

#include "fs/self_copy/backing_site.h"

#include "base/text.h"

namespace tierfs::fs {

Result<BackingSite> BackingSite::Find(const tiers::BackingDir& root, const std::string& place,
                                      const Step& before) {
  if (place.empty()) return Error{ENOENT};
  BackingSite site{.dir = {std::shared_ptr<void>(), &root}};
  for (const std::string_view name : Split(place, '/')) {
    if (!site.name.empty()) site.dir = std::make_shared<tiers::BackingDir>(TRY(site.dir->OpenDir(site.name)));
    site.name = name;
    if (before) before(*site.dir, site.name);
  }
  return site;
}

}  // namespace tierfs::fs

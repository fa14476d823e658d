#pragma once

#include <functional>
#include <memory>
#include <string>

#include "tiers/backing/backing_dir.h"

namespace tierfs::fs {

// An entry of a directory, which is held open.
struct BackingSite {
  using Step = std::function<void(const tiers::BackingDir& dir, const std::string& name)>;

  // `backing_path` is a path below `root`, which must outlive the result. `before` is told of each name on
  // the way.
  static Result<BackingSite> Find(const tiers::BackingDir& root, const std::string& backing_path,
                                  const Step& before = {});

  std::shared_ptr<const tiers::BackingDir> dir;
  std::string name;
};

}  // namespace tierfs::fs

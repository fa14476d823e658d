#pragma once

#include "prefetch/predictors/predictor.h"

namespace tierfs::prefetch {

// To add a predictor, write a file that defines its function, and add its line.
#define TIERFS_PREDICTORS(X)             \
  X("forward", MakeForward)              \
  X("strided", MakeStrided)              \
  X("learned-order", MakeLearnedOrder)   \
  X("hot-segments", MakeHotSegments)     \
  X("listed-files", MakeListedFiles)     \
  X("numbered-files", MakeNumberedFiles) \
  X("learned-files", MakeLearnedFiles)   \
  X("small-files", MakeSmallFiles)

#define TIERFS_DECLARE(name, make) std::unique_ptr<Predictor> make();
TIERFS_PREDICTORS(TIERFS_DECLARE)

#undef TIERFS_DECLARE

}  // namespace tierfs::prefetch

#pragma once

#include "test/explore/world.h"

// The kinds of history. Each ends with all landed, and returns the promise that was broken, if any.
namespace tierfs::test {

// Random operations, whose every answer is compared with a model's, with flushes and kills between them.
Result<> PlayModel(World& world);
// A few files are written, renamed and removed until a kill or a loss of power, which may also strike the
// recovery. The order of landing is checked after each change of the backing directory.
Result<> PlayCrash(World& world);
// Checkpoints supersede each other beside other programs. A recent one is always whole in the backing
// directory, and old ones do not pile up.
Result<> PlayCheckpoints(World& world);
// The job and someone else change the same names, and neither's file is destroyed.
Result<> PlayOutsider(World& world);

}  // namespace tierfs::test

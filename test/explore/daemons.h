#pragma once

#include <memory>

#include "placement/engine.h"
#include "test/explore/world.h"
#include "test/fs/reference/driver.h"

namespace tierfs::test {

// The real core of one node or of many, on a World's stand-ins. Use it within World::Live.
class Daemons {
 public:
  // Carries on from what a kill has left.
  static Result<std::unique_ptr<Daemons>> Start(World& world);
  // Lands that, and gives up what is lost if `discard_lost`.
  static Result<> Recover(World& world, bool discard_lost);
  virtual ~Daemons() = default;

  // For one thread. Over many nodes, each call goes to any of them.
  virtual Driver& NewProgram() = 0;
  // False if a file that is open holds it up.
  virtual Result<bool> Flush() = 0;
  virtual Result<fs::VolumeStatus> Status() = 0;
  // That which has the names.
  virtual placement::Engine& engine() = 0;
  // As an unmount does.
  virtual Result<> Finish() = 0;
};

// `error`, with what each pending file waits for.
Error WithBacklog(World& world, Daemons& daemons, const Error& error);

}  // namespace tierfs::test

#pragma once

#include "placement/writeback/attribute_landing.h"
#include "placement/writeback/shared_syncs.h"

namespace tierfs::placement {

class Transfer;
class WriteStream;

// Lands a regular file's bytes: in place if it has a backing file, and otherwise in a new one, which a later
// step gives its name.
class DataLanding {
 public:
  DataLanding(Engine& engine, SharedSyncs& syncs, const Job& job, NamePlans& plans, Steps& steps)
      : engine_(engine), syncs_(syncs), job_(job), plans_(plans), steps_(steps) {}

  Result<Stop> Land();

 private:
  struct OpenBacking {
    const tiers::BackingFile& file;
    const Link& link;
    ino_t ino = 0;
  };

  // Lands `transfer`, and then each write that follows at once, while their writers wait.
  Result<> Stream(WriteStream& stream, Layout& layout, const OpenBacking& backing,
                  std::optional<Transfer>& transfer);
  Result<struct stat> SyncUnderName(const OpenBacking& backing);
  Result<> CheckUnchanged(Layout& layout, const Link& backing_link, const struct stat& written);
  Result<tiers::BackingFile> CreateFile(Layout& layout, const Link& backing_link);
  void AwaitNextSecond(const struct stat& attr);
  Result<tiers::BackingFile> OpenInPlace(const Link& backing_link);
  Result<> Salvage(Layout& layout, const tiers::BackingFile& target);
  Result<Stop> GiveUpLost(Layout& layout);

  Engine& engine_;
  SharedSyncs& syncs_;
  const Job job_;
  NamePlans& plans_;
  Steps& steps_;
  AttributeLanding attributes_{engine_, job_.file, plans_, steps_};
};

}  // namespace tierfs::placement

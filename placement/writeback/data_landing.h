#pragma once

#include "placement/lifecycle.h"
#include "placement/writeback/attribute_landing.h"
#include "placement/writeback/crossing.h"
#include "placement/writeback/transfer.h"

namespace tierfs::placement {

class WriteStream;

// Lands a regular file's bytes: in place if it has a backing file, and otherwise in a new one, which a later
// step gives its name.
class DataLanding {
 public:
  DataLanding(const Transfer::Parts& parts, Lifecycle& lifecycle, Bundles& bundles, const Job& job,
              NamePlans& plans, Steps& steps, AttributeLanding& attributes, Crossing& crossing)
      : parts_(parts),
        lifecycle_(lifecycle),
        bundles_(bundles),
        job_(job),
        plans_(plans),
        steps_(steps),
        attributes_(attributes),
        crossing_(crossing) {}

  Result<Stop> Land();

 private:
  struct OpenBacking {
    const tiers::BackingFile& file;
    const Link& link;
    ino_t ino = 0;
  };

  Result<std::optional<FileId>> SwapParent() const;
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

  const Transfer::Parts parts_;
  Lifecycle& lifecycle_;
  Bundles& bundles_;
  const Job job_;
  NamePlans& plans_;
  Steps& steps_;
  AttributeLanding& attributes_;
  Crossing& crossing_;
};

}  // namespace tierfs::placement

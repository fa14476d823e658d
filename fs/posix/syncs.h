#pragma once

#include "fs/client/open_file.h"
#include "fs/file_system.h"
#include "fs/lending/lending.h"
#include "metad/namespace/namespace.h"
#include "metad/store/store.h"
#include "placement/cache/buffer.h"
#include "placement/cache/hierarchy.h"
#include "placement/file_policies.h"
#include "placement/lifecycle.h"
#include "placement/rules/settings.h"
#include "placement/versions.h"
#include "placement/writeback/schedule/drains.h"

namespace tierfs::fs {

// Makes files durable: on a tier that outlives a reboot, or by landing them.
class Syncs {
 public:
  struct Parts {
    const placement::Settings& settings;
    metad::Store& store;
    metad::Namespace& names;
    placement::Hierarchy& hierarchy;
    placement::Drains& drains;
    placement::Buffer& buffer;
    placement::Versions& versions;
    placement::Lifecycle& lifecycle;
    placement::FilePolicies& policies;
    MetadataService& metadata;
    Lending& lending;
  };

  Syncs(const Parts& parts, bool tiers_can_sync) : parts_(parts), tiers_can_sync_(tiers_can_sync) {}

  // As in MetadataService.
  Result<> Fsync(OpenFile& file);
  Result<> SyncDir(InodeId directory);

  // Lands the files and waits.
  enum class Landed : uint8_t { kUnderAnyName, kUnderItsName };
  Result<> Land(std::vector<InodeId> files, Landed until = Landed::kUnderAnyName);
  // Makes all that has been written as durable as an fsync would.
  Result<> SyncAll();

 private:
  Result<bool> SyncToTier(const OpenFile& file, bool declares = true);
  Result<bool> SyncAmongAll(InodeId id);

  const Parts parts_;
  const bool tiers_can_sync_;
};

}  // namespace tierfs::fs

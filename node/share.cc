#include "node/share.h"

#include "cli/daemon/daemon_parts.h"
#include "cli/state/membership.h"
#include "cli/state/tier_folders.h"
#include "fs/admin/state_folder.h"
#include "fs/admin/storage.h"

namespace tierfs::node {

Result<> Share::Join(const Context& context, uint64_t job, const Path& backing) {
  const cli::Config& config = context.config();
  TRY(cli::WriteMembership(config.state, {job, context.rpc.rank(), context.rpc.size(),
                                          config.state_of_every_rank, config.launcher}));
  cli::RegisterOrWarn(backing, config.state);
  return {};
}

Result<> Share::FreeKept(const Path& state) {
  Share kept;
  if (Result<fs::VolumeOptions> stored = fs::Volume::StoredOptions(cluster::Node::FolderIn(state))) {
    kept.tiers = stored->tiers;
    TRY(fs::Storage::RemovePools(stored->state));
  }
  TRY(kept.Dissolve(state));
  return fs::SetKept(state, false);
}

Result<> Share::Dissolve(const Path& state, bool keeps) {
  head.reset();
  if (node) TRY(node->Close(keeps));
  node.reset();
  if (keeps) return fs::SetKept(state, true);
  cli::RemoveOwnTierFolders(tiers);
  // A crash may have left these half made, or half removed.
  std::error_code ignored;
  for (const Path& folder : {cluster::Head::FolderIn(state), cluster::Node::FolderIn(state)})
    remove_all(folder, ignored);
  return cli::RemoveMembership(state);
}

}  // namespace tierfs::node

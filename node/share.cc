#include "node/share.h"

#include "cli/daemon/daemon_parts.h"
#include "cli/state/membership.h"
#include "cli/state/tier_folders.h"

namespace tierfs::node {

Result<> Share::Join(const Context& context, uint64_t job, const Path& backing) {
  const cli::Config& config = context.config();
  TRY(cli::WriteMembership(config.state, {job, context.rpc.rank(), context.rpc.size(),
                                          config.state_of_every_rank, config.launcher}));
  cli::RegisterOrWarn(backing, config.state);
  return {};
}

Result<> Share::Dissolve(const Context& context) {
  const Path& state = context.config().state;
  head.reset();
  if (node) TRY(node->Destroy());
  node.reset();
  cli::RemoveOwnTierFolders(tiers);
  // A crash may have left these half made, or half removed.
  std::error_code ignored;
  for (const Path& folder : {cluster::Head::FolderIn(state), cluster::Node::FolderIn(state)})
    remove_all(folder, ignored);
  return cli::RemoveMembership(state);
}

}  // namespace tierfs::node

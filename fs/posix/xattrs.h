#pragma once

#include "fs/client/open_file.h"
#include "fs/posix/write_access.h"
#include "fs/steering/steering.h"
#include "metad/namespace/namespace.h"
#include "metad/store/store.h"
#include "placement/backing_tree.h"
#include "placement/lifecycle.h"

namespace tierfs::fs {

// Extended attributes, as MetadataService says.
class XattrOps {
 public:
  struct Parts {
    metad::Store& store;
    metad::Namespace& names;
    placement::BackingTree& tree;
    placement::Lifecycle& lifecycle;
    WriteAccess& write_access;
    Steering& steering;
  };

  explicit XattrOps(const Parts& parts) : parts_(parts) {}

  Result<std::string> GetXattr(InodeId inode, const std::string& name);
  Result<std::vector<std::string>> ListXattrs(InodeId inode);
  Result<> SetXattr(InodeId inode, const std::string& name, std::string_view value, int flags);
  Result<> RemoveXattr(InodeId inode, const std::string& name);

 private:
  const Parts parts_;
};

}  // namespace tierfs::fs

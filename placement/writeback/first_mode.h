#pragma once

#include "placement/backing_tree.h"

// On GPFS and NFSv4 a chmod can replace an inherited ACL, so an inode is created with the mode that it is to
// have, wherever that can be done.

namespace tierfs::placement {

// The mode to create `inode` with in `parent`. It lets in nobody whom the inode would not, and leaves us the
// access that the rest of its landing needs. `reopened`: it will be opened again before it is whole.
mode_t FirstMode(const BackingTree& tree, const Inode& inode, const Inode& parent, bool reopened);

// Whether an inode that was created with `asked`, and got `got`, is to be left so.
bool KeepsFirstMode(const BackingTree& tree, const Inode& inode, const Inode& parent, mode_t asked,
                    mode_t got);

// Makes a directory, a symbolic link or a special file.
Result<> MakeEntry(const tiers::BackingDir& dir, const std::string& name, const metad::Attributes& attrs,
                   mode_t mode, const std::string& target);

}  // namespace tierfs::placement

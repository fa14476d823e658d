#pragma once

#include <absl/container/btree_set.h>
#include <absl/container/flat_hash_map.h>

#include <vector>

#include "metad/namespace/inode.h"

namespace tierfs::metad {

// The index of an inode with many names or backing links, so that a change of one need not go through them
// all. Its record then has only the first of each, and every one has a row of its own.
class ManyLinks {
 public:
  static constexpr size_t kMostInRecord = 16;

  ManyLinks() = default;
  explicit ManyLinks(const Inode& inode);

  // `links` are the inode's in that tree. Removing one moves the last into its position.
  void Add(Tree tree, std::vector<Link>& links, const Link& link);
  void Remove(Tree tree, std::vector<Link>& links, const Link& link);

  [[nodiscard]] bool Has(Tree tree, const Link& link) const { return PositionsIn(tree).contains(link); }
  [[nodiscard]] const absl::btree_set<Link>& unnamed_backing_links(bool hidden) const {
    return hidden ? hidden_links_ : stale_links_;
  }

  // Includes every name under which the backing directory has, or is to get, another file.
  absl::btree_set<Link> contested;

 private:
  using Positions = absl::flat_hash_map<Link, size_t>;

  [[nodiscard]] const Positions& PositionsIn(Tree tree) const {
    return tree == Tree::kNames ? names_ : backing_links_;
  }
  void Classify(const Link& link);

  Positions names_;
  Positions backing_links_;
  absl::btree_set<Link> hidden_links_;
  absl::btree_set<Link> stale_links_;
};

}  // namespace tierfs::metad

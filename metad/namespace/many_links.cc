#include "metad/namespace/many_links.h"

namespace tierfs::metad {

ManyLinks::ManyLinks(const Inode& inode) : contested(inode.names.begin(), inode.names.end()) {
  for (const Link& name : inode.names) names_.emplace(name, names_.size());
  for (const Link& backing_link : inode.backing_links) {
    backing_links_.emplace(backing_link, backing_links_.size());
    Classify(backing_link);
  }
}

void ManyLinks::Add(Tree tree, std::vector<Link>& links, const Link& link) {
  (tree == Tree::kNames ? names_ : backing_links_).emplace(link, links.size());
  links.push_back(link);
  Classify(link);
}

void ManyLinks::Remove(Tree tree, std::vector<Link>& links, const Link& link) {
  Positions& positions = tree == Tree::kNames ? names_ : backing_links_;
  const auto removed = positions.extract(link);
  if (!removed) return;
  std::swap(links[removed.mapped()], links.back());
  links.pop_back();
  if (removed.mapped() < links.size()) positions[links[removed.mapped()]] = removed.mapped();
  Classify(removed.key());
}

void ManyLinks::Classify(const Link& link) {
  absl::btree_set<Link>& unnamed = link.hidden() ? hidden_links_ : stale_links_;
  if (backing_links_.contains(link) && !names_.contains(link)) {
    unnamed.insert(link);
  } else {
    unnamed.erase(link);
  }
}

}  // namespace tierfs::metad

#include "metad/namespace/many_links.h"

namespace tierfs::metad {

ManyLinks::ManyLinks(const Node& node) : contested(node.names.begin(), node.names.end()) {
  for (const Link& name : node.names) names_.emplace(name, names_.size());
  for (const Link& place : node.places) {
    places_.emplace(place, places_.size());
    Classify(place);
  }
}

void ManyLinks::Add(Tree tree, std::vector<Link>& links, const Link& link) {
  (tree == Tree::kNames ? names_ : places_).emplace(link, links.size());
  links.push_back(link);
  Classify(link);
}

void ManyLinks::Remove(Tree tree, std::vector<Link>& links, const Link& link) {
  Positions& positions = tree == Tree::kNames ? names_ : places_;
  const auto removed = positions.extract(link);
  if (!removed) return;
  std::swap(links[removed.mapped()], links.back());
  links.pop_back();
  if (removed.mapped() < links.size()) positions[links[removed.mapped()]] = removed.mapped();
  Classify(removed.key());
}

void ManyLinks::Classify(const Link& link) {
  absl::btree_set<Link>& unnamed = link.hidden() ? hidden_places_ : stale_places_;
  if (places_.contains(link) && !names_.contains(link)) {
    unnamed.insert(link);
  } else {
    unnamed.erase(link);
  }
}

}  // namespace tierfs::metad

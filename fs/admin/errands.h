#pragma once

#include "fs/admin/data_service.h"
#include "fs/admin/tier_status.h"
#include "fs/lending/lending.h"
#include "fs/steering/pins.h"
#include "fs/tracing/recorder.h"
#include "metad/layout/layouts.h"
#include "placement/backing_tree.h"
#include "placement/cache/hierarchy.h"
#include "placement/cache/organizer.h"
#include "placement/reading/loader.h"
#include "prefetch/prefetcher.h"

namespace tierfs::fs {

// What a DataService does in the tiers of one node, whether that is alone or among many.
class Errands {
 public:
  struct Parts {
    metad::Layouts& layouts;
    placement::Hierarchy& hierarchy;
    placement::BackingTree& tree;
    placement::Organizer& organizer;
    placement::Loader& loader;
    Pins& pins;
    prefetch::Prefetcher& prefetcher;
    Lending& lending;
  };

  // `recorder` may be null.
  Errands(const Parts& parts, const trace::Recorder* recorder) : parts_(parts), recorder_(recorder) {}

  // Runs it on every layout that `layouts_of` gives for the file at a position in `files`.
  Result<Holdings> Run(const Errand& errand, std::span<const FoundFile> files,
                       const std::function<std::vector<metad::FileId>(size_t)>& layouts_of);
  Result<placement::Loader::Loaded> Load(const metad::LayoutPtr& layout, const LoadOrder& order);
  [[nodiscard]] DataService::Flow flow() const {
    return {parts_.hierarchy.dirty_bytes(), parts_.tree.written_bytes};
  }
  // Before a status: takes in what was done under leases, and frees what can be freed.
  void CatchUp();
  void AddTo(VolumeStatus& status, ProblemList& problems);

 private:
  const Parts parts_;
  const trace::Recorder* const recorder_;
};

}  // namespace tierfs::fs

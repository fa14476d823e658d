#pragma once

#include "fs/admin/data_service.h"
#include "placement/engine.h"

namespace tierfs::prefetch {
class Prefetcher;
}

// What a DataService does in the tiers of one node.
namespace tierfs::fs {

// Runs it on every layout that `layouts_of` gives for the file at a position in `files`.
Result<Holdings> RunErrand(placement::Engine& engine, prefetch::Prefetcher& prefetcher, const Errand& errand,
                           std::span<const FoundFile> files,
                           const std::function<std::vector<metad::FileId>(size_t)>& layouts_of);

Result<placement::Loader::Loaded> LoadLayout(placement::Engine& engine, const metad::LayoutPtr& layout,
                                             const LoadOrder& order);

}  // namespace tierfs::fs

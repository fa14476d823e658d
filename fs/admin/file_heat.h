#pragma once

#include "fs/steering/prefetching.h"
#include "fs/volume.h"

namespace tierfs::fs {

// Of the segments below `size` that have heat or are in a tier, in order.
Result<std::vector<FileHeat::Segment>> HeatOf(placement::Engine& engine, prefetch::Prefetcher& prefetcher,
                                              InodeId inode, uint64_t size);

}  // namespace tierfs::fs

#pragma once

#include "metad/store/store.h"

namespace tierfs::metad {

// The rows that bring a store of an older format to the present one.
Result<Batch> MigrationFrom(uint64_t format, Store& store);

}  // namespace tierfs::metad

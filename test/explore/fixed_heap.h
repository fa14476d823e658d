#pragma once

namespace tierfs::test {

// The order of a hash table follows from where it lies in memory. From this call on, `new` serves this
// process from fixed addresses, and `delete` spoils what it frees. For one thread.
void UseFixedHeap();

}  // namespace tierfs::test

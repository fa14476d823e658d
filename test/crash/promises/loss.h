#pragma once

#include <cstdint>

#include "test/fs/reference/image.h"

// What a device keeps when the power goes. `durable` is what syncs have promised of `live`, and no more.
namespace tierfs::test {

enum class Loss : uint8_t {
  kNothing,
  kContents,  // Names reached the device, but not what was in the files.
  kUnsynced,
};

// As fsync does: a file's bytes and attributes but not its name, or a directory's entries. A rename is never
// torn.
void MakeDurable(ino_t number, const Image& live, Image& durable);

Image AfterLoss(const Image& live, const Image& durable, Loss loss);

}  // namespace tierfs::test

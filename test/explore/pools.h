#pragma once

#include <map>
#include <string>

#include "test/explore/dice.h"
#include "test/support/temp_dir.h"

namespace tierfs::test {

// The folders of the tiers, whose pools are real files. This program defines fsync and fdatasync: they take
// virtual time, never reach a device, and tell the Pools that lives what is durable.
class Pools {
 public:
  Pools(Dice& dice, Path in_memory, Path on_disk);
  Pools(const Pools&) = delete;
  Pools& operator=(const Pools&) = delete;
  ~Pools() { stand_in<Pools> = nullptr; }

  // Memory is emptied, and each pool on disk may go back to its last sync.
  void LosePower();
  [[nodiscard]] bool empty() const;
  void Sync(int fd);

  const Path ram;
  const Path disk;

 private:
  Dice& dice_;
  std::map<Path, std::string> synced_;
};

}  // namespace tierfs::test

#pragma once

#include <cstdint>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "test/fs/reference/generator.h"
#include "test/fs/reference/model.h"
#include "test/fs/reference/rig.h"
#include "test/fs/reference/tree.h"

namespace tierfs::test {

// The way in to a rig's volume: the core itself, unless a subclass mounts it.
class Entrance {
 public:
  virtual ~Entrance() = default;
  // The driver is valid until Leave.
  virtual Result<Driver*> Enter(Rig& rig) { return &rig.files(); }
  virtual void Leave() {}
};

// Gives the same random operations to a model and to a volume, and compares all that they answer.
class ModelRun {
 public:
  ModelRun(uint64_t seed, const GeneratorOptions& options, Rig& rig, Entrance& entrance);
  ~ModelRun() { entrance_.Leave(); }

  // Puts random files in the backing directory, and starts the volume.
  Result<> Start();
  Result<> Play(size_t count);
  Result<> CloseFiles();
  // Drains and closes the volume. The backing directory must then match the model, and what was served.
  Result<> Finish();

  Model& model() { return model_; }
  // What was done so far, one operation a line.
  [[nodiscard]] const std::string& log() const { return log_; }

 private:
  Result<> Enter();
  Result<> Step(const Operation& operation);
  Result<> PlayOnBoth(Player& player, const Operation& operation);
  Result<> Flush(const std::string& path);
  Result<> Restart();
  Result<Tree> CompareServed();
  Result<> Stage();
  // The regular files of `tree` that are scratch.
  Result<std::set<std::string>> ScratchFiles(const Tree& tree);
  [[nodiscard]] bool MayBeScratch(const std::string& path) const;
  // Without what is scratch.
  [[nodiscard]] Tree ToLand(Tree tree, const std::set<std::string>& scratch_files, const Tree& landed) const;

  const uint64_t seed_;
  const GeneratorOptions options_;
  Rig& rig_;
  Entrance& entrance_;
  Model model_;
  Player model_player_{model_};
  Generator generator_;
  Driver* driver_ = nullptr;
  std::unique_ptr<Player> player_;
  std::string log_;
  uint64_t pauses_ = 0;
};

// Varies the trigger, the engine, the tiers, their packing, the waits, the policies and every mode but
// scratch. Any eight seeds in a row cover each trigger with each engine, and any fifteen each policy with
// each eviction rule.
void VaryOptions(uint64_t seed, Rig& rig);

// One whole run of TIERFS_TEST_STEPS operations. An error holds them all, and the way to replay them.
Result<> RunAgainstModel(uint64_t seed, Entrance& entrance, bool read_only_modes = false);

// TIERFS_TEST_SEEDS seeds, or else `usual_count`, from 1 on. With TIERFS_TEST_SEED they start there, and
// the usual count is one.
std::vector<uint64_t> Seeds(uint64_t usual_count);

// An error that lists the differences, if there are any.
Result<> ExpectSame(const std::string& what, const Tree& wanted, const Tree& got, Comparing comparing = {});

}  // namespace tierfs::test

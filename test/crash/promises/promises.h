#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "test/crash/promises/history.h"
#include "test/fs/reference/image.h"

namespace tierfs::test {

// The regular files of a tree, with "d" in paths as in a Step.
struct Sighting {
  std::map<std::string, Result<std::string>> files;
  std::vector<std::string> dir_names;

  static Sighting Of(const Image& image);
  static Result<Sighting> Of(Driver& driver);
  [[nodiscard]] std::string RealPath(const std::string& path) const;
};

// Judges what is seen after a crash. Each check returns an error that names the broken promise.
class Promises {
 public:
  Promises(const History& history, Stage stage);

  // The three rules of order, and that the last flush holds. True of the backing directory at all times.
  [[nodiscard]] Result<> OfTheBackingDirectory(const Sighting& backing) const;
  // The mount shows the last step's outcome, or that of the step under way.
  [[nodiscard]] Result<> OfTheMountAfterAKill(const Sighting& served) const;
  // No wrong bytes are served. With `records_kept`, what is gone is reported.
  [[nodiscard]] Result<> OfTheMountAfterAReboot(const Sighting& served,
                                                const std::vector<fs::Problem>& problems,
                                                bool records_kept) const;
  // Once lost files are discarded and the rest has landed: no wrong bytes, and all that was fsynced.
  [[nodiscard]] Result<> OfWhatLandsAfterAReboot(const Sighting& backing) const;

  // Which version each file holds, for messages.
  [[nodiscard]] std::string Describe(const Sighting& sighting) const;

 private:
  enum class Tear : uint8_t { kOldOrNewBytes, kAlsoZerosAtTheEnd };
  // For each readable file that is not hidden or kept aside.
  using Versions = std::map<std::string, const Version*>;

  // The newest version that `data` holds in full, where later patches may have left some of their bytes.
  [[nodiscard]] const Version* Identify(const std::string& data, Tear tear) const;
  [[nodiscard]] Result<Versions> IdentifyAll(const Sighting& sighting, Tear tear) const;
  // The step that removed or replaced it, if one has started.
  [[nodiscard]] std::optional<size_t> EndOf(const Version& version) const;
  [[nodiscard]] bool HadName(const Version& version, const std::string& path, bool with_its_data) const;
  [[nodiscard]] Result<> NamesFit(const Versions& versions, bool with_their_data) const;
  [[nodiscard]] Result<> DirectoryFits(const Sighting& sighting, const Versions& versions) const;
  [[nodiscard]] Result<> LandedUpTo(size_t step, const Versions& versions) const;
  [[nodiscard]] bool Outlasted(const Sighting& backing, const std::string& path, const Version& version,
                               const Versions& versions) const;
  [[nodiscard]] bool IsKeptAsPrevious(const Sighting& backing, const std::string& path,
                                      const Version& version) const;
  void AddParked(const Sighting& sighting, Versions& versions) const;

  const History& history_;
  const Stage stage_;
  size_t flushed_ = 0;  // The last flush that finished, or 0.
};

}  // namespace tierfs::test

#include "cli/commands/commands.h"
#include "cli/control/connection.h"
#include "cli/control/locate.h"
#include "cli/errors.h"
#include "cli/output/json_output.h"
#include "cli/output/text_output.h"

namespace tierfs::cli {
namespace {

// Prints as the answers come, since a directory may hold millions of files.
class Listing {
 public:
  explicit Listing(bool json) : json_(json) {}

  Result<> Add(const std::string& operand, const Located& place) {
    return AskForBatches<Locations>(place.mount.source, WhereRequest{place.relative}, [&](Locations& batch) {
      std::string text;
      for (fs::FileLocation& file : batch.files) {
        file.path = AsTyped(operand, place, file.path);
        text += Entry(file, batch.tier_names);
      }
      return Print(text);
    });
  }

  Result<> End() const {
    if (!json_) return {};
    return Print(empty_ ? "[]\n" : "\n]\n");
  }

 private:
  std::string Entry(const fs::FileLocation& file, std::span<const std::string> tier_names) {
    if (!json_) return LocationText(file, tier_names);
    return (std::exchange(empty_, false) ? "[\n" : ",\n") + LocationJson(file, tier_names);
  }

  const bool json_;
  bool empty_ = true;
};

}  // namespace

Result<int> WhereCommand(const Invocation& invocation) {
  std::vector<Located> places;
  places.reserve(invocation.operands.size());
  for (const std::string& operand : invocation.operands) places.push_back(TRY(LocateExisting(operand)));
  Listing listing(invocation.config.json);
  for (size_t index = 0; index < places.size(); ++index) {
    const Result<> added = listing.Add(invocation.operands[index], places[index]);
    if (!added) return At(invocation.operands[index], added.error());
  }
  TRY(listing.End());
  return kExitDone;
}

}  // namespace tierfs::cli

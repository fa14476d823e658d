#pragma once

#include <optional>
#include <span>
#include <string>
#include <vector>

#include "placement/writeback/schedule/agenda.h"

namespace tierfs::placement {

enum class Standing : uint8_t {
  kLanded,
  kMoving,
  kRefused,  // All that is left is refused, or waits for what is.
  kSilent,   // Likewise, but the backing directory has not answered for the given time.
  kStuck,    // All that is left is lost or open, or waits for what is.
};

// For those who wait for files to land, or want to know why they do not. Safe for concurrent use.
class Drains {
 public:
  explicit Drains(Agenda& agenda) : agenda_(agenda) {}

  Seq Now();
  // Oldest first.
  std::vector<FileId> PendingBefore(Seq before);
  std::vector<FileId> PendingInLane(FileId lane);
  std::vector<FileId> PendingBefore(Seq before, std::span<const FileId> among);
  // A few go ahead of the other files that are ready.
  void Demand(std::span<const FileId> files);
  // Waits up to `patience` for the changes before `before` of `files`, and removes those that have landed.
  Standing Await(std::vector<FileId>& files, Seq before, Duration patience, Duration silence);
  void ReleaseBarriers();
  // Files in trouble, and those that the backing directory has not answered for `silence`.
  std::vector<Trouble> Troubles(Duration silence);
  std::optional<Trouble> TroubleOf(FileId file);
  // Whether a new try at a refused file began by then, and is still getting answers. Its refusal may be over.
  bool RetryIsUnderWay(Instant began_by, Duration silence);
  // The error of the backing directory, if it has refused everything for `timeout`.
  std::optional<Error> StandingRefusal(Duration timeout);
  // The files whose barriers wait behind those of `troubled`.
  std::vector<FileId> HeldBehind(std::span<const Trouble> troubled);
  // A line for each file, with what it waits for. For finding out why a drain is stuck.
  std::string Describe();
  // Whether anything is landing or about to.
  [[nodiscard]] bool working();
  [[nodiscard]] size_t size();
  [[nodiscard]] bool stopping() const { return agenda_.stopping; }

 private:
  [[nodiscard]] bool Landed(FileId file, Seq before) const REQUIRES(agenda_.mutex);

  Agenda& agenda_;
};

}  // namespace tierfs::placement

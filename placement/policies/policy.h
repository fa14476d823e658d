#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "metad/layout/heat.h"
#include "tiers/models/speed.h"

// Everything in this folder is pure: it is told the time and the state of the tiers, and only decides.
namespace tierfs::placement {

using metad::Moment;

// A tier at one moment.
struct TierView {
  uint64_t capacity_bytes = 0;  // Zero if it is set aside.
  uint64_t free_bytes = 0;
  uint64_t clean_bytes = 0;  // What can be dropped.
  uint64_t dirty_bytes = 0;  // What can only be moved down.
  // How many more reads are expected of the first of each kind to leave.
  double clean_reuse = 0;
  double dirty_reuse = 0;
  tiers::Speed read;
  tiers::Speed write;
};

// Data that needs a place.
struct Demand {
  uint64_t bytes = 0;
  uint64_t segment_bytes = 0;  // It can be split at multiples of this.
  bool dirty = false;          // Otherwise it is a copy of what the backing directory has.
  double reuse = 0;
  std::optional<size_t> home;  // The tier that holds the nearest part of its file.
};

// What a policy wants of one decision.
struct Stance {
  size_t first_tier = 0;
  double foresight = 0;      // How much later reads count, beside the time to store the data.
  double split_seconds = 0;  // The price of having it in two tiers.
  bool may_decline = false;  // A copy need not be kept, and a write may wait for room.
  bool insists = false;      // It skips the first tier only if no room can be made there.
};

struct Policy {
  std::string_view name;
  Stance (*stance)(std::span<const TierView> tiers, const Demand& demand) = nullptr;
  // Multiplies the heat of a file's segments.
  double (*weight)(uint64_t file_bytes) = [](uint64_t) { return 1.0; };
  // What of a segment's heat counts toward its rank.
  metad::Heat (*counted)(const metad::Heat& heat) = [](const metad::Heat& heat) { return heat; };

  // What the organizer does for its files.
  bool frees_room_between_bursts = false;
  bool keeps_files_whole = false;
  bool promotes_clean = false;
  bool promotes_dirty = false;
};

// The first is the default. Records hold positions in this list, so add to its end.
std::span<const Policy> AllPolicies();

// How many more reads to expect of a segment that cools at `cools_at`.
double Reuse(Moment cools_at, Moment now);

}  // namespace tierfs::placement

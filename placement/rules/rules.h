#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "base/env/clock.h"
#include "base/result.h"
#include "placement/rules/pattern.h"

namespace tierfs::placement {

enum class Mode : uint8_t {
  kAsync,    // Lands later.
  kSync,     // Lands before the write returns, and keeps a copy.
  kScratch,  // Never lands unless asked to.
  kBypass,   // Lands before the write returns, and uses no tier.
};

// When changes start to land. Full tiers land early under every trigger.
enum class FlushTrigger : uint8_t { kPeriodic, kWrite, kClose, kExit };

// Where fsync puts a file.
enum class FsyncTarget : uint8_t { kTier, kBacking };

// How long what was learned of the backing directory is believed, unless the user says otherwise.
inline constexpr Duration kUsualRevalidate = std::chrono::seconds(1);
// The user's "never". No time is longer.
inline constexpr Duration kNeverRevalidate = std::chrono::years(10);

// What the user says of the files that match a pattern.
struct Rule {
  Pattern match;
  std::optional<Mode> mode;
  std::optional<FlushTrigger> flush;
  std::optional<FsyncTarget> fsync;
  std::optional<uint8_t> policy;  // A position in AllPolicies.
  std::optional<bool> prefetch;
  std::optional<std::string> tier;  // The fastest that its data goes to.
  std::optional<std::string> pin;   // Empty: not pinned, whatever an earlier rule says.
  std::optional<Duration> lifetime;
  std::optional<Duration> revalidate;
};

// How one file is handled: the mount's settings, under all the rules that match it.
struct FilePolicy {
  Mode mode = Mode::kAsync;
  FlushTrigger flush = FlushTrigger::kPeriodic;
  FsyncTarget fsync = FsyncTarget::kTier;
  uint8_t policy = 0;
  bool prefetch = true;
  uint8_t tier = 0;
  std::optional<uint8_t> pin;
  std::optional<Duration> lifetime;
  Duration revalidate = kUsualRevalidate;

  [[nodiscard]] bool writes_through() const { return mode == Mode::kSync || mode == Mode::kBypass; }
};

// Pure.
class Rules {
 public:
  // EINVAL, explained, for a rule that names no tier of these, or a lifetime that nothing could have.
  static Result<Rules> Make(const FilePolicy& usual, std::vector<Rule> rules,
                            std::vector<std::string> tier_names);

  // For each key the last match wins. `applied` gets the patterns of the rules that have the last word on
  // any.
  [[nodiscard]] FilePolicy For(std::string_view path, bool is_directory,
                               std::vector<std::string>* applied = nullptr) const;

  [[nodiscard]] const FilePolicy& usual() const { return usual_; }
  [[nodiscard]] bool empty() const { return rules_.empty(); }
  // EINVAL, explained, if there is none of that name.
  [[nodiscard]] Result<uint8_t> TierNamed(std::string_view name) const;

 private:
  FilePolicy usual_;
  std::vector<Rule> rules_;
  std::vector<std::string> tier_names_;
};

}  // namespace tierfs::placement

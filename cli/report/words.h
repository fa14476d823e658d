#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "cli/report/history/subject.h"

// The words that the page, the live view and the summary share.

namespace tierfs::insight {

struct CauseWords {
  meter::Cause cause;
  std::string_view key;     // For scripts.
  std::string_view phrase;  // For people.
};

inline constexpr std::array<CauseWords, meter::kCauses> kCauseWords = {{
    {meter::Cause::kRoom, "room", "waits for room"},
    {meter::Cause::kBackingRead, "backing_read", "reads from the backing directory"},
    {meter::Cause::kRead, "read", "other reads"},
    {meter::Cause::kWrite, "write", "writes"},
    {meter::Cause::kSync, "fsync", "fsync"},
    {meter::Cause::kNames, "names", "opens, closes and names"},
    {meter::Cause::kLock, "lock", "locks"},
}};

// The phrase of the cause that has the most time.
std::string_view ChiefCause(const meter::Blocked& blocked);

// "40%". Only nothing is 0%, and only all is 100%.
std::string Percent(double share);
// "1.5 GiB/s"
std::string FormatRate(double bytes_per_second);

// Nothing if there is no telling: no byte has landed yet, some are refused or lost, or it would take over
// 1,000 hours.
std::optional<Duration> TimeToDrain(const Subject& subject);
// "all has landed", or what keeps that from being true.
std::string DescribeLanding(const Run& run);
// "nothing", or "32 MiB in 1 file, about 3s to drain at 11 MiB/s". Pending pipelines come last.
std::string DescribeBacklog(const Subject& subject);

}  // namespace tierfs::insight

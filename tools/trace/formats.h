#pragma once

#include <memory>
#include <string_view>

#include "tools/trace/columns.h"
#include "tools/trace/lines.h"
#include "tools/trace/reader.h"

// The kinds of trace that Reader::Open chooses from.

namespace tierfs::trace {

Result<std::unique_ptr<Reader>> OpenCsv(Lines lines, Columns columns);

bool IsFioBanner(std::string_view line);
// The next of `lines` is the banner.
std::unique_ptr<Reader> OpenFioLog(Lines lines);

// Refuses what no file system could have served, so that whoever uses an access can add and scale its
// numbers.
Result<> CheckLimits(const Access& access);

}  // namespace tierfs::trace

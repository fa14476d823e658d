#pragma once

#include "base/result.h"

namespace tierfs::fs::fuse {

// The errno to answer a request with. Logs the error, unless it is an ordinary answer with no context.
int ReportError(const Error& error);

}  // namespace tierfs::fs::fuse

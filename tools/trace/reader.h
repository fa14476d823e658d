#pragma once

#include <filesystem>
#include <memory>
#include <string_view>

#include "base/result.h"
#include "fs/tracing/access.h"

namespace tierfs::trace {

// Streams the rows of a trace: tierfs's own CSV, one of fio's I/O logs, or another CSV that `columns` maps.
// Every error is explained, and names the file and the line. Its code is EINVAL if the contents or `columns`
// are at fault.
class Reader {
 public:
  static Result<std::unique_ptr<Reader>> Open(const std::filesystem::path& file,
                                              std::string_view columns = {});
  virtual ~Reader() = default;

  // False at the end.
  virtual Result<bool> Next(Access& access) = 0;
  // Where the last row ended.
  [[nodiscard]] virtual uint64_t line() const = 0;
};

}  // namespace tierfs::trace

#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "base/result.h"

// A record as a row of fields, each its length in decimal, a colon and its bytes.

namespace tierfs::pipeline {

class FieldWriter {
 public:
  FieldWriter& Text(std::string_view text);
  FieldWriter& Number(uint64_t number) { return Text(std::to_string(number)); }
  [[nodiscard]] const std::string& bytes() const { return bytes_; }

 private:
  std::string bytes_;
};

// Fails with EBADMSG.
class FieldReader {
 public:
  explicit FieldReader(std::string_view bytes) : rest_(bytes) {}

  Result<std::string> Text();
  Result<uint64_t> Number();
  [[nodiscard]] bool done() const { return rest_.empty(); }

 private:
  std::string_view rest_;
};

}  // namespace tierfs::pipeline

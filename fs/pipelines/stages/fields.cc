#include "fs/pipelines/stages/fields.h"

#include <charconv>

namespace tierfs::pipeline {
namespace {

Error DamagedRecord() { return Explained(EBADMSG, "a record of a pipeline is damaged"); }

Result<uint64_t> Decimal(std::string_view text) {
  uint64_t number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size()) return DamagedRecord();
  return number;
}

}  // namespace

FieldWriter& FieldWriter::Text(std::string_view text) {
  bytes_.append(std::to_string(text.size())).append(":").append(text);
  return *this;
}

Result<std::string> FieldReader::Text() {
  const size_t colon = rest_.find(':');
  if (colon == std::string_view::npos) return DamagedRecord();
  const uint64_t size = TRY(Decimal(rest_.substr(0, colon)));
  rest_.remove_prefix(colon + 1);
  if (size > rest_.size()) return DamagedRecord();
  std::string text(rest_.substr(0, size));
  rest_.remove_prefix(size);
  return text;
}

Result<uint64_t> FieldReader::Number() { return Decimal(TRY(Text())); }

}  // namespace tierfs::pipeline

// stats: the count, minimum, maximum and mean of some numbers, as one line of JSON. The value is the number
// of a column of text, or the type of a binary array.

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <optional>

#include "base/numbers.h"
#include "base/text.h"
#include "fs/pipelines/stages/line_stage.h"

namespace tierfs::pipeline {
namespace {

template <typename Number>
class Tally {
 public:
  void Add(Number number) {
    if (!std::isfinite(number)) {
      Skip();
      return;
    }
    least_ = count_ == 0 ? number : std::min(least_, number);
    most_ = count_ == 0 ? number : std::max(most_, number);
    sum_ += number;
    ++count_;
  }
  void Skip() { ++skipped_; }

  [[nodiscard]] std::string Json() const {
    constexpr std::string_view kForm = R"({{"count":{},"min":{},"max":{},"mean":{},"skipped":{}}})";
    if (count_ == 0) return fmt::format(kForm, 0, "null", "null", "null", skipped_);
    return fmt::format(kForm, count_, +least_, +most_, static_cast<double>(sum_ / count_), skipped_);
  }

 private:
  uint64_t count_ = 0;
  uint64_t skipped_ = 0;
  Number least_ = 0;
  Number most_ = 0;
  long double sum_ = 0;  // Holds any 64-bit integer exactly, and no sum of doubles overflows it.
};

template <typename Number>
class ArrayStats final : public Stage {
 public:
  explicit ArrayStats(const Setting& setting) : setting_(setting) {}

  Result<> Write(Bytes data) override {
    bytes_.append(data.data(), data.size());
    size_t at = 0;
    for (; at + sizeof(Number) <= bytes_.size(); at += sizeof(Number)) {
      Number number = 0;
      std::memcpy(&number, &bytes_[at], sizeof number);
      tally_.Add(number);
    }
    bytes_.erase(0, at);
    return {};
  }

  Result<> Finish() override {
    if (!bytes_.empty())
      return setting_.Fault("the size is not a multiple of {} bytes, so the type is wrong", sizeof(Number));
    return setting_.next.Write(tally_.Json() + '\n');
  }

 private:
  Setting setting_;
  std::string bytes_;  // Between writes, less than one number.
  Tally<Number> tally_;
};

// The field at `index`, from 0. With a blank as the separator, any run of blanks and tabs is one.
std::string_view FieldAt(std::string_view line, size_t index, char separator) {
  const auto separates = [&](char byte) { return byte == separator || (separator == ' ' && byte == '\t'); };
  bool quoted = false;
  size_t begin = 0;
  for (size_t at = 0; at <= line.size(); ++at) {
    if (at < line.size()) {
      quoted = quoted != (line[at] == '"');
      if (quoted || !separates(line[at])) continue;
    }
    if ((separator != ' ' || at > begin) && index-- == 0) return line.substr(begin, at - begin);
    begin = at + 1;
  }
  return {};
}

std::optional<double> NumberIn(std::string_view field) {
  field = Trim(field);
  if (field.size() >= 2 && field.front() == '"' && field.back() == '"')
    field = field.substr(1, field.size() - 2);
  if (field.starts_with('+')) field.remove_prefix(1);
  return ParseNumber<double>(field);
}

class ColumnStats final : public LineStage {
 public:
  // With no separator, the first line chooses one.
  ColumnStats(const Setting& setting, size_t index, char separator)
      : LineStage(setting), index_(index), separator_(separator) {}

 private:
  Result<> Take(std::string_view line) override {
    if (Trim(line).empty() || line.starts_with('#')) return {};
    if (separator_ == '\0') {
      const size_t first = line.find_first_of(",\t");
      separator_ = first == std::string_view::npos ? ' ' : line[first];
    }
    if (const std::optional<double> number = NumberIn(FieldAt(line, index_, separator_))) {
      tally_.Add(*number);
    } else {
      tally_.Skip();
    }
    return {};
  }

  Result<> Conclude() override { return Give(tally_.Json()); }

  size_t index_;
  char separator_;
  Tally<double> tally_;
};

struct ArrayType {
  std::string_view name;
  MadeStage (*make)(const Setting& setting);
};

template <typename Number>
MadeStage MakeArrayStats(const Setting& setting) {
  TRY(setting.Allow({}));
  return MadeStage(std::make_unique<ArrayStats<Number>>(setting));
}

constexpr auto kArrayTypes = std::to_array<ArrayType>({
    {"float64", MakeArrayStats<double>},
    {"float32", MakeArrayStats<float>},
    {"int64", MakeArrayStats<int64_t>},
    {"int32", MakeArrayStats<int32_t>},
    {"int16", MakeArrayStats<int16_t>},
    {"int8", MakeArrayStats<int8_t>},
    {"uint64", MakeArrayStats<uint64_t>},
    {"uint32", MakeArrayStats<uint32_t>},
    {"uint16", MakeArrayStats<uint16_t>},
    {"uint8", MakeArrayStats<uint8_t>},
});

}  // namespace

MadeStage MakeStats(const Setting& setting) {
  const std::string value = TRY(setting.Value("1", {"separator"}));
  std::string types;
  for (const ArrayType& type : kArrayTypes) {
    if (type.name == value) return type.make(setting);
    types.append(", ").append(type.name);
  }
  const size_t column = ParseNumber<size_t>(value).value_or(0);
  if (column == 0)
    return setting.Fault("\"{}\" is neither a column nor a type; use a number from 1{}", value, types);
  const std::string separator = setting.Option("separator", "");
  if (separator.size() > 1) return setting.Fault("the separator is \"{}\"; give one character", separator);
  return MadeStage(
      std::make_unique<ColumnStats>(setting, column - 1, separator.empty() ? '\0' : separator[0]));
}

}  // namespace tierfs::pipeline

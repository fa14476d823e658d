#pragma once

#include <bit>
#include <concepts>
#include <map>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <type_traits>
#include <vector>

#include "base/env/clock.h"
#include "base/result.h"
#include "metad/layout/range_set.h"

// The encoding of all that is stored, which docs/format.md describes. Each record lists its fields once, in a
// function `Fields(auto& io, Is<Record> auto& record)` that both a writer and a reader walk. That is in the
// record's namespace or in this one, and not in an unnamed one.

namespace tierfs::metad {

template <typename T, typename Record>
concept Is = std::same_as<std::remove_const_t<T>, Record>;
template <typename T>
concept Varint = std::integral<T> || std::is_enum_v<T>;

class RecordWriter {
 public:
  void operator()(const auto&... fields) { (Put(fields), ...); }
  void LastUnlessZero(const auto& value) {
    if (static_cast<bool>(value)) Put(value);
  }
  static void Require(bool /*holds*/) {}
  std::string Take() {
    bytes_.resize(used_);
    return std::move(bytes_);
  }

 private:
  static constexpr size_t kTypicalBytes = 160;
  static constexpr size_t kLongestVarintBytes = 10;

  char* RoomFor(size_t size) {
    if (used_ + size > bytes_.size()) bytes_.resize(2 * (used_ + size));
    return &bytes_[used_];
  }

  template <typename T>
  void Put(const T& value) {
    if constexpr (Varint<T>) {
      auto rest = static_cast<uint64_t>(value);
      char* at = RoomFor(kLongestVarintBytes);
      for (; rest >= 0x80; rest >>= 7) *at++ = static_cast<char>(rest | 0x80);
      *at++ = static_cast<char>(rest);
      used_ = at - bytes_.data();
    } else {
      Fields(*this, value);
    }
  }
  void Put(double value) { Put(std::bit_cast<uint64_t>(value)); }
  void Put(float value) { Put(std::bit_cast<uint32_t>(value)); }
  void Put(Duration value) { Put(value.count()); }
  void Put(const std::string& text) {
    Put(text.size());
    used_ += text.copy(RoomFor(text.size()), text.size());
  }
  void Put(const RangeSet& ranges) {
    Put(ranges.count());
    for (const Range range : ranges) (*this)(range.begin, range.size());
  }
  template <typename T>
  void Put(const std::optional<T>& value) {
    Put(value.has_value());
    if (value) Put(*value);
  }
  template <typename T>
  void Put(const std::shared_ptr<const T>& value) {
    Put(*value);
  }
  template <typename T>
  void Put(const std::vector<T>& items) {
    Put(std::span(items));
  }
  template <typename T>
  void Put(std::span<const T> items) {
    Put(items.size());
    for (const T& item : items) Put(item);
  }
  template <typename T, typename Less>
  void Put(const std::map<std::string, T, Less>& items) {
    Put(items.size());
    for (const auto& [name, item] : items) (*this)(name, item);
  }

  std::string bytes_ = std::string(kTypicalBytes, '\0');
  size_t used_ = 0;
};

// Safe for any bytes.
class RecordReader {
 public:
  explicit RecordReader(std::string_view bytes) : rest_(bytes) {}
  void operator()(auto&... fields) { (Get(fields), ...); }
  void LastUnlessZero(auto& value) {
    if (rest_.empty()) return;
    Get(value);
    Require(static_cast<bool>(value));
  }
  void Require(bool holds) { good_ = good_ && holds; }
  [[nodiscard]] bool good() const { return good_; }
  [[nodiscard]] bool whole() const { return good_ && rest_.empty(); }

 private:
  uint64_t NextVarint() {
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && !rest_.empty(); shift += 7) {
      const auto byte = static_cast<uint8_t>(rest_.front());
      rest_.remove_prefix(1);
      value |= uint64_t{byte & 0x7FU} << shift;
      if (byte < 0x80) return value;
    }
    good_ = false;
    return 0;
  }
  // Every item takes at least a byte, so a damaged count cannot ask for much memory.
  size_t Count() {
    const uint64_t count = NextVarint();
    Require(count <= rest_.size());
    return good_ ? count : 0;
  }

  template <typename T>
  void Get(T& value) {
    if constexpr (Varint<T>) {
      const uint64_t wide = NextVarint();
      value = static_cast<T>(wide);
      Require(static_cast<uint64_t>(value) == wide);
    } else {
      Fields(*this, value);
    }
  }
  void Get(double& value) { value = std::bit_cast<double>(NextVarint()); }
  void Get(Duration& value) { value = Duration(NextVarint()); }
  void Get(float& value) {
    uint32_t bits = 0;
    Get(bits);
    value = std::bit_cast<float>(bits);
  }
  void Get(std::string& text) {
    text = rest_.substr(0, Count());
    rest_.remove_prefix(text.size());
  }
  void Get(RangeSet& ranges) {
    for (size_t left = Count(); left > 0 && good_; --left) {
      const uint64_t begin = NextVarint();
      const Range range{begin, begin + NextVarint()};
      Require(!range.empty() && (ranges.empty() || ranges.Span().end < begin));
      ranges.Add(range);
    }
  }
  template <typename T>
  void Get(std::optional<T>& value) {
    bool present = false;
    Get(present);
    if (present) Get(value.emplace());
  }
  template <typename T>
  void Get(std::shared_ptr<const T>& value) {
    T read;
    Get(read);
    value = std::make_shared<const T>(std::move(read));
  }
  template <typename T>
  void Get(std::vector<T>& items) {
    for (size_t left = Count(); left > 0 && good_; --left) Get(items.emplace_back());
  }
  template <typename T, typename Less>
  void Get(std::map<std::string, T, Less>& items) {
    for (size_t left = Count(); left > 0 && good_; --left) {
      std::string name;
      Get(name);
      Require(!items.contains(name));
      Get(items[name]);
    }
  }

  std::string_view rest_;
  bool good_ = true;
};

std::string EncodeFields(const auto&... fields) {
  RecordWriter writer;
  writer(fields...);
  return writer.Take();
}

// EBADMSG unless the bytes are just these fields, which must start empty.
Result<> DecodeFields(std::string_view bytes, auto&... fields) {
  RecordReader reader(bytes);
  reader(fields...);
  if (!reader.whole()) return Explained(EBADMSG, "a record in the state folder is damaged");
  return {};
}

}  // namespace tierfs::metad

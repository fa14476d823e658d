#pragma once

#include <fmt/format.h>

#include <cstdint>
#include <cstring>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <variant>
#include <vector>

#include "base/result.h"

// The encoding of all that is sent: between the nodes of a job, and between a command and its daemon. Both
// ends are of one build, so plain data goes as it lies in memory. Any other type has a function
// `Fields(auto& io, T& value)` that lists its fields for both ways.

namespace tierfs::cluster {

template <typename T, typename Io>
concept Plain = std::is_trivially_copyable_v<T> && !requires(Io& io, T& value) { Fields(io, value); };

// Most messages fit its own room, and need no allocation.
class Writer {
 public:
  explicit Writer(const auto&... values) { (Put(values), ...); }
  void operator()(const auto&... fields) { (Put(fields), ...); }
  [[nodiscard]] std::string_view bytes() const { return {bytes_.data(), bytes_.size()}; }

 private:
  void Append(const void* from, size_t size) {
    bytes_.resize(bytes_.size() + size);
    std::memcpy(bytes_.end() - size, from, size);
  }

  template <typename T>
  void Put(const T& value) {
    if constexpr (Plain<T, Writer>) {
      Append(&value, sizeof value);
    } else {
      Fields(*this, const_cast<T&>(value));
    }
  }
  void Put(const std::string& text) {
    Put(static_cast<uint32_t>(text.size()));
    Append(text.data(), text.size());
  }
  void Put(const std::filesystem::path& path) { Put(path.native()); }
  template <typename T>
  void Put(const std::optional<T>& value) {
    Put(value.has_value());
    if (value) Put(*value);
  }
  template <typename T>
  void Put(const std::vector<T>& items) {
    Put(static_cast<uint32_t>(items.size()));
    for (const T& item : items) Put(item);
  }
  template <typename... Kinds>
  void Put(const std::variant<Kinds...>& value) {
    Put(static_cast<uint8_t>(value.index()));
    std::visit(*this, value);
  }
  void Put(const Error& error) { (*this)(error.code, error.context, error.explained); }

  fmt::memory_buffer bytes_;
};

class Reader {
 public:
  explicit Reader(std::string_view bytes) : rest_(bytes) {}
  void operator()(auto&... fields) { (Get(fields), ...); }
  // Whether the bytes were just what was read.
  [[nodiscard]] bool whole() const { return good_ && rest_.empty(); }

 private:
  std::string_view Take(size_t size) {
    good_ = good_ && size <= rest_.size();
    const std::string_view taken = rest_.substr(0, good_ ? size : 0);
    rest_.remove_prefix(taken.size());
    return taken;
  }
  uint32_t Count() {
    uint32_t count = 0;
    Get(count);
    return count;
  }

  template <typename T>
  void Get(T& value) {
    if constexpr (Plain<T, Reader>) {
      if (rest_.size() < sizeof value) {
        good_ = false;
        return;
      }
      std::memcpy(static_cast<void*>(&value), rest_.data(), sizeof value);
      rest_.remove_prefix(sizeof value);
    } else {
      Fields(*this, value);
    }
  }
  void Get(bool& value) { value = Take(1) == "\1"; }
  void Get(std::string& text) { text = Take(Count()); }
  void Get(std::filesystem::path& path) { path = Take(Count()); }
  template <typename T>
  void Get(std::optional<T>& value) {
    bool present = false;
    Get(present);
    value.reset();
    if (present) Get(value.emplace());
  }
  template <typename T>
  void Get(std::vector<T>& items) {
    items.clear();  // A field may begin with a default.
    for (uint32_t left = Count(); left > 0 && good_; --left) Get(items.emplace_back());
  }
  template <typename... Kinds>
  void Get(std::variant<Kinds...>& value) {
    uint8_t index = 0;
    Get(index);
    good_ = good_ && index < sizeof...(Kinds);
    uint8_t at = 0;
    ((at++ == index ? Get(value.template emplace<Kinds>()) : void()), ...);
  }
  void Get(Error& error) { (*this)(error.code, error.context, error.explained); }

  std::string_view rest_;
  bool good_ = true;
};

std::string Pack(const auto&... values) { return std::string(Writer(values...).bytes()); }

[[nodiscard]] bool Unpack(std::string_view bytes, auto&... values) {
  Reader reader(bytes);
  reader(values...);
  return reader.whole();
}

}  // namespace tierfs::cluster

#pragma once

#include <cstdint>
#include <cstring>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <tuple>
#include <type_traits>
#include <vector>

// How values travel between the nodes of a job. All of them run one build, so plain data goes as it lies in
// memory. Any other type has a function `Fields(auto& io, T& value)` that lists its fields for both ways.

namespace tierfs::cluster {

template <typename T>
concept Plain = std::is_trivially_copyable_v<T>;

class Writer {
 public:
  explicit Writer(std::string& bytes) : bytes_(bytes) {}
  void operator()(const auto&... fields) { (Put(fields), ...); }

 private:
  template <typename T>
  void Put(const T& value) {
    if constexpr (Plain<T>) {
      bytes_.append(reinterpret_cast<const char*>(&value), sizeof value);
    } else {
      Fields(*this, const_cast<T&>(value));
    }
  }
  void Put(const std::string& text) {
    Put(static_cast<uint32_t>(text.size()));
    bytes_ += text;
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

  std::string& bytes_;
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
    if constexpr (Plain<T>) {
      if (const std::string_view bytes = Take(sizeof value); good_)
        std::memcpy(static_cast<void*>(&value), bytes.data(), sizeof value);
    } else {
      Fields(*this, value);
    }
  }
  void Get(std::string& text) { text = Take(Count()); }
  void Get(std::filesystem::path& path) { path = Take(Count()); }
  template <typename T>
  void Get(std::optional<T>& value) {
    bool present = false;
    Get(present);
    if (present) Get(value.emplace());
  }
  template <typename T>
  void Get(std::vector<T>& items) {
    for (uint32_t left = Count(); left > 0 && good_; --left) Get(items.emplace_back());
  }

  std::string_view rest_;
  bool good_ = true;
};

std::string Pack(const auto&... values) {
  std::string bytes;
  bytes.reserve((sizeof values + ... + 0));  // Exact for plain data, and near for most else.
  Writer{bytes}(values...);
  return bytes;
}

[[nodiscard]] bool Unpack(std::string_view bytes, auto&... values) {
  Reader reader(bytes);
  reader(values...);
  return reader.whole();
}

}  // namespace tierfs::cluster

#pragma once

#include <cerrno>
#include <concepts>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <variant>

namespace tierfs {

// Why something failed: an errno for programs, and words for people.
struct Error {
  int code = EIO;
  // What was being done, or a whole sentence when `explained`. Empty for ordinary answers such as ENOENT.
  std::string context;
  bool explained = false;

  // "context: cause", on one line.
  [[nodiscard]] std::string Message() const;
};

// The current errno, with what was being done.
Error Errno(std::string_view context = {});

// An error whose message already names the cause and the remedy.
Error Explained(int code, std::string message);

// An Error or none, in one word. Nearly every call passes a Result on, so what only failures need is kept out
// of line: the callers are then smaller, faster and quicker to compile.
class BoxedError {
 public:
  BoxedError() = default;
  explicit BoxedError(const Error& error) : error_(Copy(error)) {}
  BoxedError(const BoxedError& other) : error_(other.error_ ? Copy(*other.error_) : nullptr) {}
  BoxedError(BoxedError&& other) noexcept : error_(std::exchange(other.error_, nullptr)) {}
  BoxedError& operator=(BoxedError other) noexcept {
    std::swap(error_, other.error_);
    return *this;
  }
  ~BoxedError() {
    if (error_) Free(error_);
  }

  // Misuse if there is none.
  [[nodiscard]] const Error& error() const;
  // Throws std::logic_error, for code that took a failure for a value or the other way round.
  [[noreturn]] void Misuse() const;

 private:
  static const Error* Copy(const Error& error);
  static void Free(const Error* error) noexcept;

  const Error* error_ = nullptr;
};

// A value or an Error. `Result<>` carries no value, and `return {};` is its success.
template <typename T = std::monostate>
class [[nodiscard]] Result {
 public:
  Result()
    requires std::default_initializable<T>
      : value_(std::in_place) {}
  Result(T value) : value_(std::in_place, std::move(value)) {}  // NOLINT(*-explicit-*)
  Result(const Error& error) : failure_(error) {}               // NOLINT(*-explicit-*)

  [[nodiscard]] bool ok() const { return value_.has_value(); }
  explicit operator bool() const { return ok(); }
  // The errno, or 0 on success.
  [[nodiscard]] int code() const { return ok() ? 0 : error().code; }
  [[nodiscard]] const Error& error() const { return failure_.error(); }

  T& operator*() & { return Checked(*this); }
  const T& operator*() const& { return Checked(*this); }
  T&& operator*() && { return std::move(Checked(*this)); }
  T* operator->() { return &**this; }
  const T* operator->() const { return &**this; }

 private:
  static auto& Checked(auto& result) {
    if (!result.ok()) result.failure_.Misuse();
    return *result.value_;
  }

  std::optional<T> value_;
  BoxedError failure_;
};

}  // namespace tierfs

// Yields the value of a Result, or returns its error from the enclosing function.
#define TRY(...) TIERFS_TRY_AS(TIERFS_JOIN(tried_, __COUNTER__), __VA_ARGS__)
#define TIERFS_TRY_AS(name, ...)         \
  __extension__({                        \
    auto name = (__VA_ARGS__);           \
    if (!name.ok()) return name.error(); \
    *std::move(name);                    \
  })
#define TIERFS_JOIN(a, b) TIERFS_JOIN_EXPANDED(a, b)
#define TIERFS_JOIN_EXPANDED(a, b) a##b

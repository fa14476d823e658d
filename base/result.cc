#include "base/result.h"

#include <stdexcept>
#include <system_error>

namespace tierfs {

std::string Error::Message() const {
  if (explained) return context;
  const std::string cause = std::generic_category().message(code);
  return context.empty() ? cause : context + ": " + cause;
}

Error Errno(std::string_view context) {
  const int code = errno;
  return {.code = code, .context = std::string(context)};
}

Error Explained(int code, std::string message) {
  return {.code = code, .context = std::move(message), .explained = true};
}

const Error& BoxedError::error() const {
  if (error_ == nullptr) Misuse();
  return *error_;
}

void BoxedError::Misuse() const {
  throw std::logic_error(error_ ? "a failure was overlooked: " + error_->Message() : "a result has no error");
}

const Error* BoxedError::Copy(const Error& error) { return new Error(error); }

void BoxedError::Free(const Error* error) noexcept { delete error; }

}  // namespace tierfs

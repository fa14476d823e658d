#pragma once

#include <cstdint>
#include <filesystem>
#include <string>
#include <string_view>

#include "base/result.h"
#include "base/system/fd.h"

namespace tierfs::trace {

inline constexpr size_t kLongestLineBytes = 64 << 10;

// Streams the lines of a file or a pipe in bounded memory, whatever its line ends.
class Lines {
 public:
  static Result<Lines> Open(const std::filesystem::path& file);

  // False at the end. `line` has no line end or byte-order mark, and is valid until the next call.
  Result<bool> Next(std::string_view& line);
  // Makes Next give the line that it has just given once more.
  void Repeat();

  // Of the last line given, from 1.
  [[nodiscard]] uint64_t number() const { return number_; }
  // `error`, led by the file's name and, unless it is zero, by `line`.
  [[nodiscard]] Error At(uint64_t line, const Error& error) const;

 private:
  Lines(Fd file, std::string name) : file_(std::move(file)), name_(std::move(name)) {}

  Result<> Fill();
  Result<std::string> ReadPiece();
  void Append(std::string_view text);

  Fd file_;
  std::string name_;
  std::string text_;  // With \n as the only line end.
  size_t last_ = 0;   // Where in `text_` the last line starts,
  size_t next_ = 0;   // and the next one.
  uint64_t number_ = 0;
  bool started_ = false;
  bool ended_ = false;
  bool after_return_ = false;
};

}  // namespace tierfs::trace

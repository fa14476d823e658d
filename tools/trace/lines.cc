#include "tools/trace/lines.h"

#include <fcntl.h>

#include <algorithm>
#include <array>

#include "tools/trace/refusal.h"

namespace tierfs::trace {
namespace {

constexpr size_t kPieceBytes = 64 << 10;
constexpr std::string_view kMark = "\uFEFF";

Result<> CheckNotPacked(std::string_view head) {
  constexpr std::array<std::string_view, 4> kCompressed = {"\x1F\x8B", "\x28\xB5\x2F\xFD", "\xFD\x37zXZ",
                                                           "BZh9"};
  const auto starts = [&](std::string_view magic) { return head.starts_with(magic); };
  if (std::ranges::any_of(kCompressed, starts)) return Refusal("this file is compressed; unpack it first");
  if (starts("PK\3\4") || starts("\xD0\xCF\x11\xE0")) {
    return Refusal("this is a workbook or an archive; save the trace as CSV");
  }
  return {};
}

}  // namespace

Result<Lines> Lines::Open(const std::filesystem::path& file) {
  std::string name = Printable(file.native());
  Fd descriptor(open(file.c_str(), O_RDONLY | O_CLOEXEC));
  if (descriptor.valid()) return Lines(std::move(descriptor), std::move(name));
  const Error error = Errno(name);
  return Explained(error.code, error.Message() + "; name a trace that you can read, as --trace records one");
}

Result<bool> Lines::Next(std::string_view& line) {
  size_t end = std::string_view(text_).find('\n', next_);
  while (end == std::string::npos && !ended_ && text_.size() - next_ <= kLongestLineBytes + kMark.size()) {
    if (const Result<> filled = Fill(); !filled) return At(0, filled.error());
    end = text_.find('\n');
  }
  if (next_ == text_.size()) return false;
  line = std::string_view(text_).substr(next_, end - next_);
  last_ = next_;
  next_ = end == std::string::npos ? text_.size() : end + 1;
  ++number_;
  // Not only on the first line: files get joined.
  if (line.starts_with(kMark)) line.remove_prefix(kMark.size());
  if (line.size() > kLongestLineBytes) {
    return At(number_, Refusal("this line is over 64 KiB; check that the file is a trace, one row a line"));
  }
  return true;
}

void Lines::Repeat() {
  next_ = last_;
  --number_;
}

Error Lines::At(uint64_t line, const Error& error) const {
  const std::string place = line == 0 ? name_ : fmt::format("{}: line {}", name_, line);
  return Explained(error.code, fmt::format("{}: {}", place, error.Message()));
}

Result<> Lines::Fill() {
  text_.erase(0, std::exchange(next_, 0));
  const std::string piece = TRY(ReadPiece());
  if (!std::exchange(started_, true)) {
    TRY(CheckNotPacked(piece));
    TRY(RefuseWideText(piece));
  }
  Append(piece);
  return {};
}

Result<std::string> Lines::ReadPiece() {
  std::string piece(kPieceBytes, '\0');
  size_t size = 0;
  while (size < piece.size() && !ended_) {
    const ssize_t count = read(file_.get(), &piece[size], piece.size() - size);
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return errno == EISDIR ? Refusal("this is a directory; name a trace file") : Errno();
    size += count;
    ended_ = count == 0;
  }
  piece.resize(size);
  return piece;
}

void Lines::Append(std::string_view text) {
  while (!text.empty()) {
    if (std::exchange(after_return_, false) && text.front() == '\n') text.remove_prefix(1);
    const size_t end = text.find('\r');
    text_ += text.substr(0, end);
    if (end == std::string_view::npos) return;
    text_ += '\n';
    after_return_ = true;
    text.remove_prefix(end + 1);
  }
}

}  // namespace tierfs::trace

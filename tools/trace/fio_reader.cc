// fio's I/O logs. A line is "FILE ACTION" or "FILE ACTION OFFSET LENGTH". In version 3 it starts with the
// microseconds since the job began. In version 2 time passes only by the action "wait".

#include <algorithm>

#include "tools/trace/formats.h"
#include "tools/trace/numbers.h"
#include "tools/trace/refusal.h"

namespace tierfs::trace {
namespace {

constexpr std::string_view kBannerStart = "fio version ";
constexpr std::string_view kBannerEnd = " iolog";
constexpr double kSecondMicroseconds = 1e6;

bool IsBlank(char byte) { return byte == ' ' || byte == '\t'; }

std::string_view WithoutBlanks(std::string_view text) {
  while (!text.empty() && IsBlank(text.front())) text.remove_prefix(1);
  while (!text.empty() && IsBlank(text.back())) text.remove_suffix(1);
  return text;
}

// Lines are read from the right, because fio does not quote the spaces in a file's name.
std::string_view TakeLastWord(std::string_view& text) {
  size_t start = text.size();
  while (start > 0 && !IsBlank(text[start - 1])) --start;
  const std::string_view word = text.substr(start);
  text = WithoutBlanks(text.substr(0, start));
  return word;
}

class FioReader final : public Reader {
 public:
  explicit FioReader(Lines lines) : lines_(std::move(lines)) {}

  Result<bool> Next(Access& access) override {
    std::string_view line;
    while (TRY(lines_.Next(line))) {
      const Result<bool> got = Read(WithoutBlanks(line), access);
      if (!got) return lines_.At(lines_.number(), got.error());
      if (*got) return true;
    }
    return false;
  }

  [[nodiscard]] uint64_t line() const override { return lines_.number(); }

 private:
  // False for a line that moves no data.
  Result<bool> Read(std::string_view line, Access& access) {
    if (line.empty()) return false;
    if (IsFioBanner(line)) return Begin(line);
    std::string_view rest = line;
    if (timed_) TRY(TakeTime(rest));
    const std::string_view last = TakeLastWord(rest);
    if (last == "add" || last == "open" || last == "close") return false;
    const std::optional<uint64_t> size = ParseNumber(last);
    const std::optional<uint64_t> offset = ParseNumber(TakeLastWord(rest));
    const std::string_view action = TakeLastWord(rest);
    if (!size || !offset || rest.empty()) {
      return Refusal("{} is not FILE ACTION OFFSET LENGTH; mend or remove the line", Shown(line));
    }
    if (action != "read" && action != "write") return Pass(action, *offset);
    access = {.seconds = now_microseconds_ / kSecondMicroseconds,
              .op = action == "read" ? Access::Op::kRead : Access::Op::kWrite,
              .path = rest,
              .offset = *offset,
              .size = *size};
    TRY(CheckLimits(access));
    return true;
  }

  // fio appends to a log that exists, so one file may hold several runs. Each follows the one before.
  Result<bool> Begin(std::string_view banner) {
    const std::string_view version = Trim(banner).substr(kBannerStart.size());
    timed_ = version == "3 iolog";
    if (!timed_ && version != "2 iolog") {
      return Refusal("{} is not version 2 or 3, which tierfs reads; convert the log to CSV", Shown(banner));
    }
    start_microseconds_ = now_microseconds_;
    return false;
  }

  Result<> TakeTime(std::string_view& line) {
    const std::string_view word = line.substr(0, std::ranges::find_if(line, IsBlank) - line.begin());
    const std::optional<uint64_t> microseconds = ParseNumber(word);
    if (!microseconds)
      return Refusal("{} is not a time in microseconds; mend or remove the line", Shown(word));
    now_microseconds_ = start_microseconds_ + static_cast<double>(*microseconds);
    line = WithoutBlanks(line.substr(word.size()));
    return {};
  }

  Result<bool> Pass(std::string_view action, uint64_t amount) {
    if (action == "wait") {
      now_microseconds_ += static_cast<double>(amount);
    } else if (action != "sync" && action != "datasync" && action != "sync_file_range" && action != "trim") {
      return Refusal("{} is not one of fio's actions; mend or remove the line", Shown(action));
    }
    return false;
  }

  Lines lines_;
  bool timed_ = false;
  double start_microseconds_ = 0;
  double now_microseconds_ = 0;
};

}  // namespace

bool IsFioBanner(std::string_view line) {
  if (line.find(kBannerStart) == std::string_view::npos) return false;
  return Trim(line).starts_with(kBannerStart) && Trim(line).ends_with(kBannerEnd);
}

std::unique_ptr<Reader> OpenFioLog(Lines lines) { return std::make_unique<FioReader>(std::move(lines)); }

}  // namespace tierfs::trace

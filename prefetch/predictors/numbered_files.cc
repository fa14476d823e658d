// The next file by number. Two names in a directory that differ in one run of digits make a series. It is
// believed at once if it counts up by one, and otherwise when a third name takes the same step.

#include <algorithm>
#include <deque>
#include <optional>

#include "base/numbers.h"
#include "prefetch/predictors/registry.h"

namespace tierfs::prefetch {
namespace {

constexpr size_t kMostSeries = 32;
constexpr size_t kNamesKept = 8;
constexpr size_t kMostDigits = 15;
constexpr std::string_view kDigits = "0123456789";

std::optional<int64_t> Number(std::string_view digits) {
  return digits.size() > kMostDigits ? std::nullopt : ParseNumber<int64_t>(digits);
}

struct Series {
  FileId directory = kNoFile;
  std::string prefix;
  std::string suffix;
  size_t width = 0;  // Shorter numbers are padded with zeros.
  int64_t number = 0;
  int64_t step = 0;
  size_t steps = 1;
  size_t offered = 0;  // How many after `number`.
  std::string next;

  [[nodiscard]] std::string Name(size_t ahead) const {
    const int64_t value = number + (static_cast<int64_t>(ahead) * step);
    if (value < 0) return {};
    const std::string digits = std::to_string(value);
    return prefix + std::string(width - std::min(width, digits.size()), '0') + digits + suffix;
  }

  static std::optional<Series> Of(const metad::Link& before, const metad::Link& after) {
    if (before.parent != after.parent) return std::nullopt;
    const std::string_view one = before.name;
    const std::string_view two = after.name;
    size_t begin = std::ranges::mismatch(one, two).in1 - one.begin();
    while (begin > 0 && kDigits.find(one[begin - 1]) != std::string_view::npos) --begin;
    const auto digits = [&](std::string_view name) {
      return name.substr(begin, name.find_first_not_of(kDigits, begin) - begin);
    };
    const std::optional<int64_t> from = Number(digits(one));
    const std::optional<int64_t> to = Number(digits(two));
    const std::string_view suffix = two.substr(begin + digits(two).size());
    if (!from || !to || from == to || one.substr(begin + digits(one).size()) != suffix) return std::nullopt;
    const bool padded = digits(one).size() == digits(two).size();
    return Series{.directory = after.parent,
                  .prefix = std::string(two.substr(0, begin)),
                  .suffix = std::string(suffix),
                  .width = padded ? digits(two).size() : 0,
                  .number = *to,
                  .step = *to - *from};
  }
};

class NumberedFiles final : public Predictor {
 public:
  void OnOpen(const Access& /*open*/, const metad::Link& name, Notes& /*notes*/,
              const Outlook& outlook) override {
    if (Follow(name) || Begin(name)) Offer(series_.front(), outlook);
    names_.push_front(name);
    if (names_.size() > kNamesKept) names_.pop_back();
  }

 private:
  // Both leave the name's series in front.
  bool Follow(const metad::Link& name) {
    const auto found = std::ranges::find_if(series_, [&](const Series& series) {
      return series.directory == name.parent && series.next == name.name;
    });
    if (found == series_.end()) return false;
    found->number += found->step;
    ++found->steps;
    found->offered -= std::min<size_t>(found->offered, 1);
    std::rotate(series_.begin(), found, found + 1);
    return true;
  }

  bool Begin(const metad::Link& name) {
    for (const metad::Link& before : names_) {
      std::optional<Series> series = Series::Of(before, name);
      if (!series) continue;
      series_.push_front(*std::move(series));
      if (series_.size() > kMostSeries) series_.pop_back();
      return true;
    }
    return false;
  }

  static void Offer(Series& series, const Outlook& outlook) {
    series.next = series.Name(1);
    if (series.step != 1 && series.steps < 2) return;
    const Appetite::Serving serving = outlook.appetite.Serve(outlook.conditions, series.steps);
    for (; series.offered < serving.files; ++series.offered) {
      std::string name = series.Name(series.offered + 1);
      if (name.empty() || !outlook.OfferFile(kNoFile, {series.directory, std::move(name)}, serving)) return;
    }
  }

  std::deque<Series> series_;
  std::deque<metad::Link> names_;  // The latest first.
};

}  // namespace

std::unique_ptr<Predictor> MakeNumberedFiles() { return std::make_unique<NumberedFiles>(); }

}  // namespace tierfs::prefetch

// filter: the lines in which a Perl-style regular expression finds a match, or with `invert` the others.

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include <array>

#include "fs/pipelines/stages/line_stage.h"

namespace tierfs::pipeline {
namespace {

std::string RegexMessage(int code) {
  std::array<PCRE2_UCHAR, 256> text{};
  pcre2_get_error_message(code, text.data(), text.size());
  return reinterpret_cast<const char*>(text.data());
}

class Filter final : public LineStage {
 public:
  Filter(const Setting& setting, bool invert) : LineStage(setting), invert_(invert) {}
  ~Filter() override {
    pcre2_match_data_free(match_);
    pcre2_match_context_free(limits_);
    pcre2_code_free(code_);
  }

  Result<> Compile(const std::string& pattern) {
    constexpr uint32_t kMostHeapKiB = 64 * 1024;
    if (match_ == nullptr || limits_ == nullptr) return Error{ENOMEM, "filter"};
    pcre2_set_heap_limit(limits_, kMostHeapKiB);
    int error = 0;
    size_t offset = 0;
    code_ = pcre2_compile(reinterpret_cast<PCRE2_SPTR>(pattern.data()), pattern.size(), 0, &error, &offset,
                          nullptr);
    if (code_ == nullptr)
      return setting_.Fault("\"{}\" is not a regular expression: {}; mend it", pattern, RegexMessage(error));
    // Where that is forbidden, the pattern is interpreted.
    pcre2_jit_compile(code_, PCRE2_JIT_COMPLETE);
    return {};
  }

 private:
  int Match(std::string_view line, uint32_t options) {
    return pcre2_match(code_, reinterpret_cast<PCRE2_SPTR>(line.data()), line.size(), 0, options, match_,
                       limits_);
  }

  Result<> Take(std::string_view line) override {
    // A pattern that backtracks can take long over few bytes.
    constexpr uint64_t kLinesAPace = 64;
    if (++lines_ % kLinesAPace == 0) TRY(setting_.context.Pace());
    int found = Match(line, 0);
    if (found == PCRE2_ERROR_JIT_STACKLIMIT) found = Match(line, PCRE2_NO_JIT);
    if (found < PCRE2_ERROR_NOMATCH) return setting_.Fault("line {}: {}", lines_, RegexMessage(found));
    return (found == PCRE2_ERROR_NOMATCH) == invert_ ? Give(line) : Result<>();
  }

  bool invert_;
  uint64_t lines_ = 0;
  pcre2_code* code_ = nullptr;
  pcre2_match_context* limits_ = pcre2_match_context_create(nullptr);
  pcre2_match_data* match_ = pcre2_match_data_create(1, nullptr);
};

}  // namespace

MadeStage MakeFilter(const Setting& setting) {
  const std::string pattern = TRY(setting.Value("", {"invert"}));
  if (pattern.empty()) return setting.Fault("it has no pattern; write it like {{ filter = \"^ERROR\" }}");
  const std::string invert = setting.Option("invert", "false");
  if (invert != "true" && invert != "false")
    return setting.Fault("invert is \"{}\"; use true or false", invert);
  auto stage = std::make_unique<Filter>(setting, invert == "true");
  TRY(stage->Compile(pattern));
  return MadeStage(std::move(stage));
}

}  // namespace tierfs::pipeline

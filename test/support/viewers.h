#pragma once

#include <gtest/gtest.h>

#include <string>
#include <string_view>

// The programs that read what tierfs prints. A test fails if one is not installed.

namespace tierfs::test {

// `promtool check metrics` finds neither errors nor bad style.
testing::AssertionResult PromtoolAccepts(std::string_view metrics);

// Lays `page` out in headless Chromium, and returns the value of a JavaScript expression, as text. In it,
// `page` is the document and `all(selector)` an array of its elements. Throws if Chromium fails.
std::string AskBrowser(std::string_view page, std::string_view expression, int width_pixels = 1200);

// Valid UTF-8 with no control character but line ends.
testing::AssertionResult IsPlainText(std::string_view text);

}  // namespace tierfs::test

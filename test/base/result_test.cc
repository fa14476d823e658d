#include "base/result.h"

#include <gtest/gtest.h>

#include <memory>
#include <stdexcept>

namespace tierfs {
namespace {

Result<std::unique_ptr<int>> Doubled(const Result<int>& number) {
  return std::make_unique<int>(2 * TRY(number));
}

TEST(Result, PassesOnItsValueOrItsError) {
  EXPECT_EQ(**Doubled(21), 42);
  EXPECT_EQ(Doubled(Explained(ENOSPC, "it is full")).error().Message(), "it is full");
  EXPECT_EQ(Doubled(Error{ENOENT}).code(), ENOENT);
  EXPECT_EQ(Result<>().code(), 0);
}

TEST(Result, ACopyKeepsItsErrorWhenTheOriginalChanges) {
  Result<std::string> original = Error{EIO, "read"};
  const Result<std::string> copy = original;
  original = std::string("mended");
  EXPECT_EQ(*original, "mended");
  EXPECT_EQ(copy.error().context, "read");
  original = copy;
  original = original.error();
  EXPECT_EQ(original.error().context, "read");
}

// The daemon answers such a request with an error, and goes on.
TEST(Result, ThrowsWhenItIsTakenForWhatItIsNot) {
  EXPECT_THROW(*Result<int>(Error{EIO}), std::logic_error);
  EXPECT_THROW(std::ignore = Result<int>(1).error(), std::logic_error);
}

}  // namespace
}  // namespace tierfs

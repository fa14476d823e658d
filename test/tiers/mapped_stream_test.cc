#include "tiers/io/mapped_stream.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include "test/support/files.h"
#include "test/support/noise.h"
#include "tiers/io/posix_io.h"

namespace tierfs::tiers {
namespace {

class MappedStreamTest : public testing::Test {
 protected:
  static constexpr uint64_t kWindow = MappedStream::kWindowBytes;

  // Leaves the second window mapped.
  void SetUp() override {
    test::WriteAt(file_, 0, data_);
    char first = 0;
    if (ReadCached({.fd = file_.get(), .data = &first, .size = 1}) == 0)
      GTEST_SKIP() << "the test folder's file system does not tell what it has cached";
    EXPECT_EQ(stream_.Reach(0, kMiB), nullptr);
    stream_.MapAhead();
  }

  const test::TempDir dir_;
  const Fd file_ = test::OpenPath(dir_ / "f", O_RDWR | O_CREAT);
  const std::string data_ = test::Noise((3 * kWindow) + kMiB + 5);
  MappedStream stream_{file_.get()};
};

TEST_F(MappedStreamTest, ShowsEveryByteAcrossWindowsAtAnyAlignment) {
  for (size_t offset = kWindow, size = 0; offset < data_.size(); offset += size) {
    size = std::min(kMiB - 17, data_.size() - offset);
    const std::shared_ptr<const char> bytes = stream_.Reach(offset, size);
    ASSERT_NE(bytes, nullptr) << offset;
    ASSERT_TRUE(test::SameBytes({bytes.get(), size}, data_.substr(offset, size))) << offset;
    stream_.MapAhead();
  }
  EXPECT_EQ(stream_.Reach(kWindow, 1), nullptr) << "what was passed is unmapped";
}

TEST_F(MappedStreamTest, MakesUpNoZerosForAFileThatWasCutShort) {
  ASSERT_EQ(ftruncate(file_.get(), kWindow + kMiB - 1), 0);
  EXPECT_NE(stream_.Reach(kWindow, kMiB - 1), nullptr);
  EXPECT_EQ(stream_.Reach(kWindow, kMiB), nullptr);
}

TEST_F(MappedStreamTest, ASystemCallFailsIfTheCutComesLater) {
  const std::shared_ptr<const char> bytes = stream_.Reach(kWindow, kMiB);
  ASSERT_NE(bytes, nullptr);
  ASSERT_EQ(ftruncate(file_.get(), 0), 0);
  const Fd copy = test::OpenPath(dir_ / "copy", O_WRONLY | O_CREAT);
  EXPECT_EQ(test::ErrnoOf(write(copy.get(), bytes.get(), kMiB)), EFAULT);
}

}  // namespace
}  // namespace tierfs::tiers

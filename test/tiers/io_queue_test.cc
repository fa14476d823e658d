#include "tiers/io/io_queue.h"

#include <gtest/gtest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <array>
#include <bit>
#include <set>

#include "test/support/files.h"
#include "test/support/noise.h"
#include "test/tiers/child.h"

namespace tierfs::tiers {
namespace {

using Kind = IoRequest::Kind;

std::vector<IoRequest> InPieces(Kind kind, int fd, std::string& data) {
  constexpr size_t kPieceBytes = 5000;
  std::vector<IoRequest> requests;
  for (size_t at = 0; at < data.size(); at += kPieceBytes) {
    requests.push_back({kind, fd, at, data.data() + at, std::min(kPieceBytes, data.size() - at), at});
  }
  return requests;
}

void ExpectRoundTrip(IoEngine engine, const test::Path& path) {
  const Fd file = test::OpenPath(path, O_RDWR | O_CREAT | O_TRUNC);
  std::string written = test::Noise(kMiB);
  std::string read(written.size(), '\0');
  EXPECT_EQ(TransferAll(engine, InPieces(Kind::kWrite, file.get(), written)).code(), 0);
  EXPECT_TRUE(test::SameBytes(test::ReadFile(path), written));
  EXPECT_EQ(TransferAll(engine, InPieces(Kind::kRead, file.get(), read)).code(), 0);
  EXPECT_TRUE(test::SameBytes(read, written));
}

class IoQueueTest : public testing::TestWithParam<IoEngine> {
 protected:
  void SetUp() override {
    const auto engine = ResolveIoEngine(GetParam());
    if (!engine) GTEST_SKIP() << engine.error().Message();
    ASSERT_EQ(*engine, GetParam());
  }

  const test::TempDir dir_;
  const test::Path path_ = dir_ / "file";
  const Fd file_ = test::OpenPath(path_, O_RDWR | O_CREAT);
};

TEST_P(IoQueueTest, TransfersMoreRequestsThanItsDepth) { ExpectRoundTrip(GetParam(), path_); }

TEST_P(IoQueueTest, SlowRequestsComeBackWholeUnderTheirTags) {
  const Fd file = test::OpenPath(path_, O_RDWR | O_CREAT);
  std::string written = test::Noise(kMiB);
  std::string read(written.size() + 1, '\0');
  const auto transfer = [&](Kind kind, std::string& data) {
    std::vector<IoRequest> requests = InPieces(kind, file.get(), data);
    for (IoRequest& request : requests) request.slow = request.remote_direct = true;
    return TransferAll(GetParam(), requests).code();
  };
  EXPECT_EQ(transfer(Kind::kWrite, written), 0);
  EXPECT_EQ(transfer(Kind::kRead, read), ENODATA);
  read.pop_back();
  EXPECT_EQ(transfer(Kind::kRead, read), 0);
  EXPECT_TRUE(test::SameBytes(read, written));
}

TEST_P(IoQueueTest, ReturnsEachTagOnce) {
  std::string data = test::Noise(IoQueue::kDepth * 5000);
  IoQueue queue(GetParam());
  std::set<uint64_t> tags;
  for (const IoRequest& request : InPieces(Kind::kWrite, file_.get(), data)) {
    queue.Submit(request);
    tags.insert(request.tag);
  }
  EXPECT_EQ(queue.outstanding(), IoQueue::kDepth);
  while (queue.outstanding() > 0) {
    const IoCompletion done = queue.Wait();
    EXPECT_EQ(tags.erase(done.tag), 1);
    EXPECT_EQ(done.transferred, 5000);
  }
  EXPECT_TRUE(tags.empty());
}

TEST_P(IoQueueTest, ReadStopsAtTheEndOfTheFile) {
  test::WriteAt(file_, 0, test::Noise(5001));
  const AlignedBuffer buffer(4 * kPageBytes);
  for (const int flags : {0, O_DIRECT}) {
    if (fcntl(file_.get(), F_SETFL, flags) != 0) GTEST_SKIP() << "no O_DIRECT in " << dir_.path();
    const IoRequest request{Kind::kRead, file_.get(), 0, buffer.data(), buffer.size()};
    IoQueue queue(GetParam());
    queue.Submit(request);
    const IoCompletion done = queue.Wait();
    EXPECT_EQ(done.error, 0);
    EXPECT_EQ(done.transferred, 5001);
    EXPECT_EQ(TransferAll(GetParam(), std::array{request}).code(), ENODATA);
    EXPECT_EQ(TransferAll(GetParam(), std::array{request, request}).code(), ENODATA);
  }
}

TEST_P(IoQueueTest, ReportsARefusedWrite) {
  const Fd read_only = test::OpenPath(path_, O_RDONLY);
  std::string data = test::Noise(kMiB);
  EXPECT_EQ(TransferAll(GetParam(), InPieces(Kind::kWrite, read_only.get(), data)).code(), EBADF);
}

TEST_P(IoQueueTest, DestructorWaitsForWhatIsInFlight) {
  std::string data = test::Noise(IoQueue::kDepth * 5000);
  {
    IoQueue queue(GetParam());
    for (const IoRequest& request : InPieces(Kind::kWrite, file_.get(), data)) queue.Submit(request);
  }
  EXPECT_TRUE(test::SameBytes(test::ReadFile(path_), data));
}

INSTANTIATE_TEST_SUITE_P(Engines, IoQueueTest, testing::Values(IoEngine::kUring, IoEngine::kPosix),
                         [](const auto& engine) {
                           return engine.param == IoEngine::kUring ? "Uring" : "Posix";
                         });

// Makes one system call fail with EPERM, as a container's profile does.
bool Forbid(uint32_t call) {
  std::array<sock_filter, 4> program{{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog filter{program.size(), program.data()};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0;
}

void ExpectFallBack() {
  EXPECT_EQ(*ResolveIoEngine(IoEngine::kAuto), IoEngine::kPosix);
  const auto insisted = ResolveIoEngine(IoEngine::kUring);
  ASSERT_FALSE(insisted.ok());
  EXPECT_NE(insisted.error().Message().find("--io-engine"), std::string::npos);
}

TEST(ForbiddenUring, FallsBackToPlainCalls) {
  const test::TempDir dir;
  EXPECT_TRUE(test::PassesInChild([&] {
    ASSERT_TRUE(Forbid(SYS_io_uring_setup));
    ExpectFallBack();
  }));
  // With no ring to be had, or one that refuses its requests, a queue still does its work.
  EXPECT_TRUE(test::PassesInChild([&] {
    ASSERT_TRUE(Forbid(SYS_io_uring_enter));
    ExpectFallBack();
    for (int round = 0; round < 3; ++round) ExpectRoundTrip(IoEngine::kUring, dir / "file");
  }));
}

TEST(AlignedBuffer, StartsOnAPage) {
  const AlignedBuffer buffer(100);
  EXPECT_EQ(std::bit_cast<uintptr_t>(buffer.data()) % kPageBytes, 0);
  EXPECT_EQ(buffer.size(), 100);
}

}  // namespace
}  // namespace tierfs::tiers

#include "tiers/pool/reservation.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/mount.h>
#include <sys/prctl.h>

#include <atomic>
#include <csignal>
#include <thread>

#include "base/env/blocking.h"
#include "test/support/files.h"
#include "test/support/noise.h"
#include "test/tiers/child.h"
#include "tiers/models/device_lock.h"
#include "tiers/pool/claim_file.h"

namespace tierfs::tiers {
namespace {

using std::filesystem::exists;
using test::Noise;
using test::Path;
using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;

constexpr uint64_t kChunk = 64 * kKiB;
constexpr uint64_t kChunksInMiB = kMiB / kChunk;

// The device holds 10 MiB of pools, and a little more for claims.
class ReservationTest : public testing::Test {
 protected:
  void SetUp() override {
    if (geteuid() != 0 || mount("small", dir_.path().c_str(), "tmpfs", 0, "size=10288k,mode=1777") != 0) {
      GTEST_SKIP() << "SHARED TIERS ARE NOT TESTED: that needs root, to mount a small tmpfs and change user";
    }
  }
  void TearDown() override { umount2(dir_.path().c_str(), MNT_DETACH); }

  PoolSpec Spec(const std::string& name, uint64_t mebibytes) const {
    return {dir_ / name, mebibytes * kMiB, kChunk};
  }
  Path Claim(const std::string& name) const { return ClaimFile::PathFor(dir_ / name); }
  std::string Marks(const std::string& name) const {
    return test::ReadFile(Claim(name)).substr(ClaimFile::kHeaderBytes);
  }
  uint64_t Held(const std::string& name) const { return test::Stat(dir_ / name).st_blocks * 512; }

  std::string Refusal(uint64_t mebibytes) const {
    const auto refused = Reservation::Take(Spec("refused", mebibytes));
    EXPECT_EQ(refused.code(), ENOSPC);
    EXPECT_FALSE(exists(Claim("refused")));
    return refused ? "" : refused.error().Message();
  }

  // Runs a job that fills its pool with Noise, of which the first `dirty_mebibytes` are dirty, and kills it.
  static void RunAndKill(const PoolSpec& spec, uint64_t dirty_mebibytes, bool as_other_user = false,
                         const std::function<void()>& while_alive = {}) {
    const pid_t job = fork();
    if (job == 0) {
      umask(077);
      if (as_other_user && !test::BecomeOrdinaryUser()) _exit(1);
      prctl(PR_SET_PDEATHSIG, SIGKILL);
      const auto reservation = Reservation::Take(spec);
      if (!reservation || !Work(spec, **reservation, dirty_mebibytes)) _exit(1);
      raise(SIGSTOP);
      _exit(1);
    }
    int status = 0;
    ASSERT_EQ(waitpid(job, &status, WUNTRACED), job);
    ASSERT_TRUE(WIFSTOPPED(status)) << "the job failed";
    if (while_alive) while_alive();
    kill(job, SIGKILL);
    waitpid(job, &status, 0);
  }

  static Result<> Work(const PoolSpec& spec, Reservation& reservation, uint64_t dirty_mebibytes) {
    const auto pool = TRY(Pool::Open(spec));
    const std::string data = Noise(spec.capacity_bytes);
    TRY(reservation.Publish());
    while (const auto bucket = pool->Allocate(kChunk)) {
      TRY(pool->Write(bucket->offset, std::string_view(data).substr(bucket->offset, kChunk)));
      if (bucket->offset < dirty_mebibytes * kMiB) TRY(reservation.Guard(bucket->offset));
    }
    return reservation.Publish();
  }

  testing::AssertionResult Keeps(const std::string& name, uint64_t mebibytes) const {
    return test::SameBytes(test::ReadFile(dir_ / name).substr(0, mebibytes * kMiB), Noise(mebibytes * kMiB));
  }

  test::TempDir dir_{test::TempDir::kMemory};
};

class BlockCounter : public BlockingObserver {
 public:
  BlockCounter() { SetBlockingObserver(this); }
  ~BlockCounter() override { SetBlockingObserver(nullptr); }
  void AboutToBlock() override { ++count; }
  bool Interrupted() override { return false; }
  int count = 0;
};

TEST_F(ReservationTest, UnusedSpaceIsReservedUntilItIsReleased) {
  auto first = *Reservation::Take(Spec("a", 6));
  EXPECT_THAT(Refusal(5), AllOf(HasSubstr("no room to reserve 5 MiB"), HasSubstr("10 MiB is free"),
                                HasSubstr("6 MiB of that is reserved by 1 running job,"),
                                HasSubstr("give a smaller size, or wait")));
  EXPECT_EQ(Reservation::Take(Spec("b", 4)).code(), 0);
  EXPECT_EQ(first->Release().code(), 0);
  EXPECT_FALSE(exists(Claim("a")));
  EXPECT_EQ(Reservation::Take(Spec("c", 10)).code(), 0);
}

TEST_F(ReservationTest, LiveJobIsCountedOnceAndNeverReclaimed) {
  RunAndKill(Spec("a", 6), 0, false, [&] {
    EXPECT_THAT(Refusal(5), HasSubstr("1 running job,"));
    EXPECT_EQ(Reservation::Take(Spec("b", 4)).code(), 0);
    const std::string marks = Marks("a");
    EXPECT_EQ(Reservation::Take(Spec("a", 6)).code(), EBUSY);
    EXPECT_EQ(Marks("a"), marks);
    EXPECT_TRUE(Keeps("a", 6));
  });
}

TEST_F(ReservationTest, DeadJobLosesCleanSpaceOnlyWhenItIsNeeded) {
  RunAndKill(Spec("a", 8), 3);
  EXPECT_EQ(Reservation::Take(Spec("b", 2)).code(), 0);
  EXPECT_EQ(Held("a"), 8 * kMiB);
  EXPECT_EQ(Reservation::Take(Spec("c", 7)).code(), 0);
  EXPECT_EQ(Held("a"), 3 * kMiB);
  EXPECT_THAT(Refusal(8), AllOf(HasSubstr("dirty data holds 3 MiB;"), HasSubstr("tierfs recover")));
  EXPECT_TRUE(Keeps("a", 3));
}

TEST_F(ReservationTest, WhollyCleanDeadJobIsRemoved) {
  RunAndKill(Spec("a", 8), 0);
  EXPECT_EQ(Reservation::Take(Spec("b", 10)).code(), 0);
  EXPECT_THAT(test::ListNames(dir_.path()), ElementsAre("b.claim", kDeviceLockName));
}

TEST_F(ReservationTest, RetakingIsNeverRefusedAndWipesTheMarks) {
  RunAndKill(Spec("a", 4), 0);
  {
    const auto other = *Reservation::Take(Spec("b", 6));
    EXPECT_EQ(Reservation::Take(Spec("a", 8)).code(), 0);
    EXPECT_EQ(Marks("a"), std::string(8 * kChunksInMiB, 0));
    std::filesystem::remove(Claim("a"));
    EXPECT_EQ(Reservation::Take(Spec("a", 8)).code(), 0);
  }
  EXPECT_THAT(Refusal(7), HasSubstr("dirty data holds 4 MiB;"));
  EXPECT_TRUE(Keeps("a", 4));
}

TEST_F(ReservationTest, GuardUnmarksAGroupAndIsCounted) {
  const auto reservation = *Reservation::Take(Spec("a", 9));
  EXPECT_EQ(Marks("a"), std::string(144, 0));
  EXPECT_TRUE(reservation->stale());
  ASSERT_EQ(reservation->Publish().code(), 0);
  EXPECT_FALSE(reservation->stale());
  std::string marks(144, 1);
  EXPECT_EQ(Marks("a"), marks);

  BlockCounter blocks;
  ASSERT_EQ(reservation->Guard(70 * kChunk).code(), 0);
  EXPECT_GT(std::exchange(blocks.count, 0), 0);
  ASSERT_EQ(reservation->Guard(70 * kChunk + kPageBytes).code(), 0);
  ASSERT_EQ(reservation->Guard(127 * kChunk).code(), 0);
  EXPECT_EQ(blocks.count, 0);
  ASSERT_EQ(reservation->Guard(143 * kChunk).code(), 0);
  EXPECT_EQ(reservation->Guard(144 * kChunk).code(), EINVAL);
  EXPECT_EQ(Marks("a"), std::string(64, 1) + std::string(80, 0));

  reservation->Unguard(70 * kChunk);
  reservation->Unguard(127 * kChunk);
  ASSERT_EQ(reservation->Publish().code(), 0);
  marks[70] = marks[143] = 0;
  EXPECT_EQ(Marks("a"), marks);
  reservation->Unguard(70 * kChunk + kPageBytes);
  EXPECT_TRUE(reservation->stale());
  ASSERT_EQ(reservation->Publish().code(), 0);
  marks[70] = 1;
  EXPECT_EQ(Marks("a"), marks);
}

TEST_F(ReservationTest, OtherUserIsHeldToTheClaimAndCannotTouchThePool) {
  const auto as_other_user = [&](const std::string& message) {
    EXPECT_TRUE(test::PassesInChild([&] {
      ASSERT_TRUE(test::BecomeOrdinaryUser());
      EXPECT_EQ(test::ErrnoOf(open((dir_ / "a").c_str(), O_RDONLY)), EACCES);
      EXPECT_THAT(Refusal(5), HasSubstr(message));
      EXPECT_EQ(Reservation::Take(Spec("a", 1)).code(), EACCES);
      EXPECT_EQ((*Reservation::Take(Spec("b", 4)))->Release().code(), 0);
    }));
  };
  RunAndKill(Spec("a", 6), 2, false, [&] { as_other_user("1 running job,"); });
  as_other_user("dirty data holds 2 MiB (their clean data holds 4 MiB more");
  EXPECT_TRUE(Keeps("a", 6));
}

TEST_F(ReservationTest, OwnerAndRootReclaim) {
  RunAndKill(Spec("a", 8), 1, true);
  RunAndKill(Spec("b", 8), 2, true);
  EXPECT_EQ(Held("a"), kMiB);
  EXPECT_EQ(Reservation::Take(Spec("c", 7)).code(), 0);
  EXPECT_TRUE(Keeps("a", 1));
  EXPECT_TRUE(Keeps("b", 2));
}

TEST_F(ReservationTest, ClaimSpeaksOnlyForItsOwnersPlainFile) {
  RunAndKill(Spec("a", 6), 0);
  const Path pool = dir_ / "a";
  const Path aside = dir_ / "aside";
  std::filesystem::rename(pool, aside);
  std::filesystem::create_symlink(aside, pool);
  Refusal(5);
  std::filesystem::remove(pool);
  std::filesystem::create_hard_link(aside, pool);
  Refusal(5);
  std::filesystem::remove(aside);
  ASSERT_EQ(chown(Claim("a").c_str(), test::kNobody, -1), 0);
  Refusal(5);
  ASSERT_EQ(chown(Claim("a").c_str(), 0, -1), 0);
  ASSERT_EQ(chmod(Claim("a").c_str(), 0666), 0);
  Refusal(5);
  EXPECT_TRUE(Keeps("a", 6));
  ASSERT_EQ(chmod(Claim("a").c_str(), 0644), 0);
  EXPECT_EQ(Reservation::Take(Spec("b", 5)).code(), 0);
}

TEST_F(ReservationTest, DamagedClaimFreesNothing) {
  RunAndKill(Spec("a", 6), 0);
  ASSERT_EQ(mkfifo(Claim("fifo").c_str(), 0666), 0);
  dir_.Folder("folder.claim");
  std::filesystem::create_symlink(Claim("a"), Claim("link"));
  const std::string good = test::ReadFile(Claim("a"));
  const auto with = [&](size_t offset, const std::string& bytes) {
    return std::string(good).replace(offset, bytes.size(), bytes);
  };
  for (const std::string& bad :
       {std::string(), good.substr(0, good.size() - 1), with(0, "x"), with(8, "\x02"),
        with(12, std::string(4, 0)), with(16, std::string(8, '\xff')), with(64, std::string(96, 2))}) {
    test::WriteFile(Claim("a"), bad);
    Refusal(5);
    EXPECT_TRUE(Keeps("a", 6));
  }
}

TEST_F(ReservationTest, AbsurdLiveClaimsDoNotWrapAround) {
  const auto first = *Reservation::Take(Spec("a", 1));
  const auto second = *Reservation::Take(Spec("b", 1));
  for (const char* name : {"a", "b"}) {
    test::WriteAt(test::OpenPath(Claim(name), O_WRONLY), 16, std::string(7, 0) + "\x80");
  }
  EXPECT_THAT(Refusal(1), HasSubstr("2 running jobs"));
}

TEST_F(ReservationTest, LinksInPlaceOfLockOrClaimAreRefused) {
  test::WriteFile(dir_ / "target", "precious");
  std::filesystem::create_symlink(dir_ / "target", dir_ / kDeviceLockName);
  EXPECT_EQ(Reservation::Take(Spec("a", 1)).code(), EPERM);
  std::filesystem::rename(dir_ / kDeviceLockName, Claim("a"));
  EXPECT_EQ(Reservation::Take(Spec("a", 1)).code(), ELOOP);
  std::filesystem::create_hard_link(dir_ / "target", Claim("b"));
  EXPECT_EQ(Reservation::Take(Spec("b", 1)).code(), EPERM);
  EXPECT_EQ(test::ReadFile(dir_ / "target"), "precious");
}

TEST_F(ReservationTest, WaitForTheLockIsBounded) {
  const Fd held = *LockDevice(dir_.path(), {});
  const auto refused = LockDevice(dir_.path(), std::chrono::milliseconds(20));
  ASSERT_EQ(refused.code(), ETIMEDOUT);
  EXPECT_THAT(refused.error().Message(), HasSubstr("another job holds it; try again"));
}

TEST_F(ReservationTest, ConcurrentTakersNeverOverbook) {
  for (int round = 0; round < 10; ++round) {
    std::array<Result<std::unique_ptr<Reservation>>, 8> results;
    {
      std::vector<std::jthread> takers;
      takers.reserve(results.size());
      for (size_t i = 0; i < results.size(); ++i) {
        takers.emplace_back([&, i] { results[i] = Reservation::Take(Spec(std::to_string(i), 3)); });
      }
    }
    EXPECT_EQ(std::ranges::count_if(results, [](auto& result) { return result.code() == ENOSPC; }), 5);
    EXPECT_EQ(std::ranges::count_if(results, [](auto& result) { return result && (*result)->Release(); }), 3);
    EXPECT_THAT(test::ListNames(dir_.path()), ElementsAre(kDeviceLockName));
    std::filesystem::remove(dir_ / kDeviceLockName);
  }
}

TEST_F(ReservationTest, ConcurrentPublishNeverMarksAGuardedChunk) {
  const auto reservation = *Reservation::Take(Spec("a", 8));
  const Fd claim = test::OpenPath(Claim("a"), O_RDONLY);
  std::atomic<int> working = 3;
  const auto work = [&](uint64_t step) {
    for (uint64_t turn = 0; turn < 20'000 && !HasFailure(); ++turn) {
      const uint64_t chunk = turn * step % 128;
      EXPECT_EQ(reservation->Guard(chunk * kChunk).code(), 0);
      EXPECT_EQ(test::ReadAt(claim, ClaimFile::kHeaderBytes + chunk, 1)[0], ClaimFile::kUnmarked);
      reservation->Unguard(chunk * kChunk);
      if (turn % 8 == 0) {
        EXPECT_EQ(reservation->Publish().code(), 0);
      }
    }
    --working;
  };
  const std::array<std::jthread, 3> writers{std::jthread(work, 1), std::jthread(work, 7),
                                            std::jthread(work, 63)};
  while (working > 0) EXPECT_EQ(reservation->Publish().code(), 0);
  EXPECT_EQ(reservation->Publish().code(), 0);
  EXPECT_EQ(Marks("a"), std::string(128, 1));
}

}  // namespace
}  // namespace tierfs::tiers

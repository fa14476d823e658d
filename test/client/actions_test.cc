// Flushing, prefetching, evicting and pinning through the library, and what it makes of bad input.

#include <sys/wait.h>

#include <future>

#include "test/client/client_test.h"
#include "test/support/slow_dir.h"

namespace tierfs::test {
namespace {

using testing::Each;
using testing::ElementsAre;
using testing::IsEmpty;

using Actions = ClientTest;

// What every call that takes a path says of this one.
std::vector<int> EveryCallOn(const char* path) {
  tierfs_handle* handle = nullptr;
  tierfs_location location{};
  const tierfs_range range{0, 1};
  return {tierfs_flush(path),
          tierfs_prefetch(path, nullptr),
          tierfs_evict(path),
          tierfs_pin(path, "ram"),
          tierfs_unpin(path),
          tierfs_do(TIERFS_PREFETCH, path, 0, 1, nullptr),
          tierfs_start(TIERFS_FLUSH, path, 0, 0, nullptr, &handle),
          tierfs_where(path, 0, 0, &location, nullptr, 0),
          tierfs_set_mode(path, "sync"),
          tierfs_set_tier(path, nullptr),
          tierfs_set_lifetime(path, 1000),
          tierfs_announce(path, &range, 1),
          tierfs_withdraw(path)};
}

TEST_F(Actions, AFlushLandsItsFileOrDirectoryAndNoOther) {
  Mount();
  create_directory(mount_ / "d");
  for (const char* name : {"a \n\xff", "b", "d/c"}) WriteFile(mount_ / name, data_);
  EXPECT_EQ(Where("a \n\xff").dirty_bytes, data_.size());
  ASSERT_EQ(tierfs_flush(In("a \n\xff").c_str()), 0);
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "a \n\xff"), data_));
  EXPECT_EQ(Where("a \n\xff").dirty_bytes, 0);
  ASSERT_EQ(tierfs_flush(In("d").c_str()), 0);
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "d/c"), data_));
  EXPECT_FALSE(exists(store_ / "b"));
  ASSERT_EQ(tierfs_flush(mount_.c_str()), 0);
  EXPECT_TRUE(exists(store_ / "b"));
}

TEST_F(Actions, AFlushTakesWhatTheKernelHoldsOfAnOpenFileAndKeepsItsLocks) {
  WriteFile(store_ / "f", "old");
  Mount();
  const Fd file = OpenPath(mount_ / "f", O_RDWR | O_TRUNC);
  WriteAt(file, 0, "new contents");
  struct flock lock{.l_type = F_WRLCK};
  ASSERT_EQ(fcntl(file.get(), F_SETLK, &lock), 0);
  EXPECT_EQ(Where("f", 4, 100).dirty_bytes, 8);
  WriteAt(file, 12, "!");
  ASSERT_EQ(tierfs_do(TIERFS_FLUSH, In("f").c_str(), 12, 1, nullptr), 0);
  EXPECT_EQ(ReadFile(store_ / "f"), "new contents!");
  ASSERT_EQ(fcntl(file.get(), F_OFD_GETLK, &lock), 0);
  EXPECT_EQ(lock.l_type, F_WRLCK);
}

TEST_F(Actions, AHandleOutlivesARenameAndAFork) {
  SlowDir& slow = UseSlowBacking();
  Mount();
  create_directory(mount_ / "d");
  WriteFile(mount_ / "d/f.tmp", data_);
  slow.RefuseNameChanges(EIO);
  tierfs_handle* handle = nullptr;
  ASSERT_EQ(tierfs_start(TIERFS_FLUSH, In("d/f.tmp").c_str(), 0, 0, nullptr, &handle), 0);
  EXPECT_EQ(tierfs_wait(handle, 0), -ETIMEDOUT);
  EXPECT_EQ(tierfs_wait(handle, 30), -ETIMEDOUT);
  rename(mount_ / "d/f.tmp", mount_ / "d/f");
  const pid_t child = fork();
  if (child == 0) _exit(tierfs_wait(handle, -1) == 0 && tierfs_flush(mount_.c_str()) == 0 ? 0 : 1);
  slow.Heal();
  EXPECT_EQ(tierfs_wait(handle, -1), 0);
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "d/f"), data_));
  int status = -1;
  EXPECT_EQ(waitpid(child, &status, 0), child);
  EXPECT_EQ(status, 0);
  EXPECT_EQ(tierfs_wait(handle, 0), 0);
  EXPECT_EQ(tierfs_release(handle), 0);
  UnmountTierfs();
}

TEST_F(Actions, AStartedFlushNeverPublishesALaterHalfWrittenFile) {
  Mount();
  for (int round = 0; round < 5; ++round) {
    const std::string whole = "whole " + std::to_string(round);
    WriteFile(mount_ / "f", whole);
    tierfs_handle* handle = nullptr;
    ASSERT_EQ(tierfs_start(TIERFS_FLUSH, In("f").c_str(), 0, 0, nullptr, &handle), 0);
    const Fd again = OpenPath(mount_ / "f", O_WRONLY | O_TRUNC);
    WriteAt(again, 0, "half");
    EXPECT_THAT(tierfs_wait(handle, -1), testing::AnyOf(0, -EBUSY));
    tierfs_release(handle);
    EXPECT_EQ(ReadFile(store_ / "f"), whole);
  }
}

TEST_F(Actions, ARefusalComesBackAsItsErrno) {
  SlowDir& slow = UseSlowBacking();
  Mount({"--timeout", "200ms"});
  WriteFile(mount_ / "f", data_);
  slow.RefuseWrites(EDQUOT);
  EXPECT_EQ(tierfs_flush(In("f").c_str()), -EDQUOT);
  EXPECT_EQ(tierfs_evict(In("f").c_str()), -EDQUOT);
  EXPECT_EQ(Where("f").dirty_bytes, data_.size());
  // It must not pass for a path outside the mount.
  slow.RefuseWrites(ENODEV, "d/*");
  create_directory(mount_ / "d");
  WriteFile(mount_ / "d/f", data_);
  EXPECT_THAT(tierfs_flush(In("d/f").c_str()), testing::AnyOf(-EIO, -EDQUOT));
  slow.Heal();
  EXPECT_TRUE(Eventually([&] { return tierfs_flush(In("f").c_str()) == 0; }));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), data_));
}

TEST_F(Actions, RangesArePrefetchedAndEvicted) {
  const std::string data = Store("f", 40 * kMiB);
  Age();
  Mount({"--prefetch", "off"});
  const std::string path = In("f");
  ASSERT_EQ(tierfs_do(TIERFS_PREFETCH, path.c_str(), 3 * kMiB + 5, 4 * kMiB, "disk"), 0);
  EXPECT_EQ(Where("f").disk, 4 * kMiB);
  EXPECT_EQ(Where("f", 3 * kMiB + 5, 4 * kMiB).buffered_bytes, 4 * kMiB);
  EXPECT_EQ(Counter("/backing/read_bytes"), 4 * kMiB);
  ASSERT_EQ(tierfs_do(TIERFS_EVICT, path.c_str(), 4 * kMiB, kMiB + 100, nullptr), 0);
  EXPECT_EQ(Where("f").buffered_bytes, 3 * kMiB - 100);
  EXPECT_EQ(Where("f", 4 * kMiB, kMiB + 100).buffered_bytes, 0);

  EXPECT_EQ(tierfs_prefetch(path.c_str(), nullptr), -ENOSPC);
  // A range pushes out the rest of its own file.
  ASSERT_EQ(tierfs_do(TIERFS_PREFETCH, path.c_str(), 34 * kMiB, 0, nullptr), 0);
  EXPECT_EQ(Where("f", 34 * kMiB, kGiB).buffered_bytes, 6 * kMiB);
  EXPECT_TRUE(SameBytes(ReadFile(path), data));
  ASSERT_EQ(tierfs_evict(path.c_str()), 0);
  EXPECT_EQ(Where("f").buffered_bytes, 0);
}

TEST_F(Actions, EvictingLandsFirstAndSparesPinsAndScratch) {
  Mount();
  for (const char* name : {"plain", "pinned", "scratch"}) WriteFile(mount_ / name, data_);
  ASSERT_EQ(tierfs_pin(In("pinned").c_str(), "disk"), 0);
  ASSERT_EQ(tierfs_set_mode(In("scratch").c_str(), "scratch"), 0);
  EXPECT_EQ(tierfs_evict(In("plain").c_str()), 0);
  EXPECT_EQ(Where("plain").buffered_bytes, 0);
  EXPECT_EQ(tierfs_evict(In("pinned").c_str()), -EBUSY);
  EXPECT_EQ(Where("pinned").disk, data_.size());
  EXPECT_EQ(tierfs_evict(In("scratch").c_str()), -EBUSY);
  EXPECT_THAT(ListNames(store_), ElementsAre("pinned", "plain"));
  ASSERT_EQ(tierfs_unpin(In("pinned").c_str()), 0);
  EXPECT_EQ(tierfs_evict(In("pinned").c_str()), 0);
  for (const char* name : {"plain", "pinned", "scratch"})
    EXPECT_TRUE(SameBytes(ReadFile(mount_ / name), data_));
}

TEST_F(Actions, APinnedRangeOutlastsPressureWritesAndACrash) {
  std::string data = Store("f", 40 * kMiB);
  Age();
  Mount();
  const std::string path = In("f");
  ASSERT_EQ(tierfs_do(TIERFS_PREFETCH, path.c_str(), 20 * kMiB, kMiB, "ram"), 0);
  ASSERT_EQ(tierfs_do(TIERFS_PIN, path.c_str(), kMiB + 1, 2 * kMiB, "ram"), 0);
  ASSERT_EQ(tierfs_do(TIERFS_PIN, path.c_str(), 20 * kMiB, 2 * kMiB, "disk"), 0);
  EXPECT_EQ(tierfs_do(TIERFS_PIN, path.c_str(), 30 * kMiB, 6 * kMiB, "ram"), -ENOSPC);
  EXPECT_EQ(tierfs_pin(path.c_str(), "ram"), -ENOSPC);
  const auto expect_pins = [&] {
    EXPECT_EQ(Where("f").pinned_bytes, 5 * kMiB);
    EXPECT_EQ(Where("f", kMiB, 3 * kMiB).ram, 3 * kMiB);
    EXPECT_EQ(Where("f", 20 * kMiB, 2 * kMiB).disk, 2 * kMiB);
  };
  expect_pins();
  WriteAt(OpenPath(path, O_WRONLY), 20 * kMiB, "changed");
  data.replace(20 * kMiB, 7, "changed");
  WriteFile(mount_ / "large", Noise(40 * kMiB));
  EXPECT_TRUE(SameBytes(ReadFile(path), data));
  EXPECT_EQ(tierfs_evict(path.c_str()), -EBUSY);
  EXPECT_EQ(Where("f").buffered_bytes, 5 * kMiB);
  expect_pins();
  Crash();
  Mount();
  expect_pins();
  ASSERT_EQ(tierfs_do(TIERFS_UNPIN, path.c_str(), 0, 3 * kMiB, nullptr), 0);
  EXPECT_EQ(Where("f").pinned_bytes, 3 * kMiB);
  EXPECT_TRUE(Succeeded(Tierfs({"unpin", path})));
  EXPECT_EQ(Counter("/tiers/0/pinned_bytes") + Counter("/tiers/1/pinned_bytes"), 0);
}

TEST_F(Actions, PartOfAPinnedFileIsUnpinned) {
  Mount();
  WriteFile(mount_ / "f", data_);
  ASSERT_EQ(tierfs_pin(In("f").c_str(), nullptr), 0);
  EXPECT_EQ(tierfs_do(TIERFS_PIN, In("f").c_str(), 0, 1, "disk"), -EBUSY);
  ASSERT_EQ(tierfs_do(TIERFS_UNPIN, In("f").c_str(), kMiB, 0, nullptr), 0);
  EXPECT_EQ(Where("f").pinned_bytes, kMiB);
}

TEST_F(Actions, OutsideAMountEveryCallGivesOneError) {
  WriteFile(store_ / "f", "x");
  WriteFile(memory_ / "f", "x");
  ASSERT_EQ(mkfifo((store_ / "fifo").c_str(), 0600), 0);
  for (const Path& path :
       {store_ / "f", store_, memory_ / "f", store_ / "fifo", Path("/dev/null"), Path("/proc")})
    EXPECT_THAT(EveryCallOn(path.c_str()), Each(TIERFS_OUTSIDE)) << path;
  EXPECT_THAT(Xattrs(store_ / "f"), IsEmpty());
  EXPECT_THAT(EveryCallOn((store_ / "missing").c_str()), Each(-ENOENT));
}

TEST_F(Actions, AnotherFuseServerIsOutsideWhateverItAnswers) {
  const Path other = disk_.Folder("other");
  SlowDir server(store_, other);
  server.RefuseQueries(EIO);
  EXPECT_THAT(EveryCallOn(other.c_str()), Each(TIERFS_OUTSIDE));
  server.Heal();
}

TEST_F(Actions, BadInputIsAnError) {
  Mount();
  WriteFile(mount_ / "f", "0123456789");
  const std::string file = In("f");
  const char* path = file.c_str();
  EXPECT_THAT(EveryCallOn(nullptr), Each(-EINVAL));
  EXPECT_THAT(EveryCallOn(In("missing").c_str()), Each(-ENOENT));
  tierfs_location location{};
  for (const tierfs_range bad :
       {tierfs_range{-1, 1}, {0, -1}, {10, 1}, {11, 0}, {INT64_MAX, 1}, {2, INT64_MAX}}) {
    for (int action = TIERFS_FLUSH; action <= TIERFS_UNPIN; ++action)
      EXPECT_EQ(tierfs_do(action, path, bad.offset, bad.length, nullptr), -EINVAL) << bad.offset;
    EXPECT_EQ(tierfs_where(path, bad.offset, bad.length, &location, nullptr, 0), -EINVAL);
    EXPECT_EQ(tierfs_announce(path, &bad, 1), -EINVAL);
  }
  const std::string long_name(1000, 'x');
  EXPECT_THAT((std::vector{tierfs_do(0, path, 0, 0, nullptr), tierfs_do(6, path, 0, 0, nullptr),
                           tierfs_do(TIERFS_FLUSH, path, 0, 0, "ram"), tierfs_prefetch(path, "tape"),
                           tierfs_pin(path, "ram:ram"), tierfs_pin(path, long_name.c_str()),
                           tierfs_start(TIERFS_FLUSH, path, 0, 0, nullptr, nullptr), tierfs_wait(nullptr, 0),
                           tierfs_release(nullptr), tierfs_where(path, 0, 0, nullptr, nullptr, 0),
                           tierfs_where(path, 0, 0, &location, nullptr, 1), tierfs_announce(path, nullptr, 1),
                           tierfs_set_mode(path, "fast"), tierfs_set_tier(path, long_name.c_str()),
                           tierfs_set_lifetime(path, -1), tierfs_set_lifetime(path, 1000)}),
              Each(-EINVAL));
  EXPECT_EQ(tierfs_do(TIERFS_PIN, mount_.c_str(), 0, 1, nullptr), -EISDIR);
  EXPECT_THAT(ListNames(store_), IsEmpty());
  EXPECT_EQ(tierfs_where(path, 2, INT64_MAX - 2, &location, nullptr, 0), 0);
  EXPECT_EQ(location.bytes, 8);
}

TEST_F(Actions, ADeadDaemonIsAnError) {
  SlowDir& slow = UseSlowBacking();
  Mount({"--timeout", "100s"});
  WriteFile(mount_ / "f", data_);
  slow.RefuseWrites(EIO);
  tierfs_handle* handle = nullptr;
  ASSERT_EQ(tierfs_start(TIERFS_FLUSH, In("f").c_str(), 0, 0, nullptr, &handle), 0);
  auto waiting = std::async(std::launch::async, [&] { return tierfs_wait(handle, -1); });
  EXPECT_EQ(tierfs_wait(handle, 100), -ETIMEDOUT);
  KillDaemon();
  EXPECT_EQ(waiting.get(), -ENOTCONN);
  EXPECT_THAT(EveryCallOn(In("f").c_str()), Each(-ENOTCONN));
  EXPECT_EQ(tierfs_release(handle), 0);
}

TEST_F(Actions, AnUnmountEndsWorkThatNobodyWaitsFor) {
  UseSlowBacking({.megabytes_per_second = 10});
  Store("cold", 16 * kMiB);
  Mount();
  WriteFile(mount_ / "f", data_);
  for (const auto& [action, name] : {std::pair{TIERFS_PREFETCH, "cold"}, {TIERFS_EVICT, "f"}}) {
    tierfs_handle* handle = nullptr;
    ASSERT_EQ(tierfs_start(action, In(name).c_str(), 0, 0, nullptr, &handle), 0);
    tierfs_release(handle);
  }
  UnmountTierfs();
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), data_));
}

TEST_F(Actions, MoreThreadsThanTheDaemonHasFlushAtOnce) {
  UseSlowBacking({.latency_ms = 0.2});
  Mount();
  constexpr int kThreads = 400;
  std::vector<std::future<bool>> threads;
  threads.reserve(kThreads);
  for (int thread = 0; thread < kThreads; ++thread) {
    threads.push_back(std::async(std::launch::async, [this, name = std::to_string(thread)] {
      const Fd file = OpenPath(mount_ / name, O_WRONLY | O_CREAT);
      WriteAt(file, 0, name);
      return tierfs_flush(In(name).c_str()) == 0 && ReadFile(store_ / name) == name;
    }));
  }
  for (std::future<bool>& thread : threads) EXPECT_TRUE(thread.get());
}

TEST_F(Actions, OverManyNodesEveryNodeCanAskForAllOfThem) {
  EXPECT_TRUE(Succeeded(Shell(R"sh(
      mkdir node0 node1
      export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
      export -f show hint fails
      tierfs run store 'node{rank}' --state 'state{rank}' --tier ram:8M --flush exit \
          --launcher "mpirun --oversubscribe -np 2" -- bash -exc '
        echo from one > node1/f; echo from zero > node0/g; echo other > node0/other
        test "$(show do:flush node0/f)" = done && test "$(show do:flush node1/g)" = done
        test "$(cat store/f store/g | xargs)" = "from one from zero"
        test ! -e store/other
        test "$(show where node1/other)" = "size=6 dirty=6 pinned=0 tier.ram=6"
        hint mode scratch node1/other && test "$(show mode node0/other)" = scratch
        tierfs status node1 --json | grep -q "scratch_bytes.:6,"
        test "$(show do:pin node0/f)" = done
        test "$(show where node1/f)" = "size=9 dirty=0 pinned=9 tier.ram=9"
        fails "Device or resource busy" show do:evict node1/f
        test "$(show do:unpin node1/f)" = done && test "$(show do:evict node0/f)" = done
        test "$(show where node0/f)" = "size=9 dirty=0 pinned=0 tier.ram=0"
        test "$(show next:1:0+9 node1/f)" = done
        until test "$(show where node0/f)" = "size=9 dirty=0 pinned=0 tier.ram=9"; do sleep 0.1; done'
      test ! -e store/other)sh")));
}

}  // namespace
}  // namespace tierfs::test

// What the adapter adds to the core, seen through a real mount. The callers are child processes: a process
// that waits on its own mount could not be killed.

#include "fs/fuse/mount.h"

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <atomic>
#include <csignal>

#include "fs/volume.h"
#include "test/support/eventually.h"
#include "test/support/files.h"
#include "test/support/mounts.h"
#include "test/support/process.h"
#include "test/support/slow_dir.h"

namespace tierfs::fs {
namespace {

// `cached(name)` is the share of a file that the kernel's cache holds.
// `direct(name)` opens a new file so that it bypasses the cache.
constexpr std::string_view kPrelude = R"(
import ctypes, mmap, os, signal, time
BLOCK = os.urandom(1 << 20)
def cached(name):
    with open(name, 'rb') as file, mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE) as mapped:
        start, pages = ctypes.c_char.from_buffer(mapped), ctypes.create_string_buffer(len(mapped) // mmap.PAGESIZE)
        assert ctypes.CDLL(None).mincore(ctypes.byref(start), ctypes.c_size_t(len(mapped)), pages) == 0
        del start
    return 1 - pages.raw.count(0) / len(pages)
def direct(name):
    return os.open(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o644)
)";

class MountTest : public testing::TestWithParam<bool> {
 protected:
  void SetUp() override {
    auto volume = Volume::Open({.backing = dir_ / "backing",
                                .state = dir_.Folder("state"),
                                .tiers = {{"ram", {{memory_.path(), 64 * kMiB}}}}});
    ASSERT_TRUE(volume) << volume.error().Message();
    volume_ = *std::move(volume);
    auto mount = Mount::Start(
        volume_->file_system(),
        {.mountpoint = point_, .source = "a,b\\c", .allow_other = geteuid() == 0, .direct_mmap = GetParam()},
        [this] { ++ends_; });
    ASSERT_TRUE(mount) << mount.error().Message();
    mount_ = *std::move(mount);
  }

  void TearDown() override {
    backing_.Heal();
    mount_.reset();
    if (volume_) volume_->ReleaseAll();
    EXPECT_EQ(test::MountType(point_), "");
  }

  test::Words Python(std::string_view script) {
    return {"python3", "-I", "-u", "-c",
            fmt::format("{}os.chdir('{}')\n{}", kPrelude, point_.string(), script)};
  }
  testing::AssertionResult Passes(std::string_view script) {
    return test::Succeeded(test::RunProgram(Python(script)));
  }

  const test::TempDir dir_;
  const test::TempDir memory_{test::TempDir::kMemory};
  const test::Path point_ = dir_.Folder("mount");
  const test::Watchdog watchdog_{dir_.path(), std::chrono::seconds(120)};
  test::SlowDir backing_{dir_.Folder("store"), dir_.Folder("backing"), {.latency_ms = 0}};
  std::atomic<int> ends_ = 0;
  std::unique_ptr<Volume> volume_;
  std::unique_ptr<Mount> mount_;
};

TEST_P(MountTest, UnmountIsRefusedWhileBusyAndToldOnce) {
  EXPECT_EQ(test::MountType(point_), "fuse.tierfs");
  EXPECT_NE(test::ReadFile("/proc/self/mounts").find("a,b\\134c " + point_.string()), std::string::npos);
  Fd holder = test::OpenPath(point_, O_PATH);
  EXPECT_EQ(Unmount(point_, false).code(), EBUSY);
  close(holder.Release());
  EXPECT_EQ(Unmount(point_, false).code(), 0);
  EXPECT_TRUE(test::Eventually([&] { return ends_ > 0; }));
  mount_.reset();
  EXPECT_EQ(ends_, 1);
}

TEST_P(MountTest, DirectWritesAdvanceTheMtimeButNotPastAnExplicitOne) {
  EXPECT_TRUE(Passes(R"(
fd = direct('file')
created = os.fstat(fd).st_mtime_ns
time.sleep(0.05); os.write(fd, BLOCK)
first = os.fstat(fd).st_mtime_ns
time.sleep(0.05); os.write(fd, BLOCK); os.fsync(fd); os.rename('file', 'renamed'); os.close(fd)
assert os.stat('renamed').st_mtime_ns > first > created

fd = direct('copy')
os.write(fd, BLOCK); os.utime(fd, (5, 5)); os.close(fd)
assert os.stat('copy').st_mtime == 5
)"));
}

TEST_P(MountTest, OtherDescriptorsSeeDirectWrites) {
  EXPECT_TRUE(Passes(R"(
writer = direct('file')
os.write(writer, b'one')
reader, appender = os.open('file', os.O_RDONLY), os.open('file', os.O_WRONLY | os.O_APPEND)
assert os.pread(reader, 99, 0) == b'one'
os.write(writer, b'two'); os.write(appender, b'end'); os.pwrite(writer, b'ONE', 0)
assert os.pread(reader, 99, 0) == b'ONEtwoend' and os.fstat(reader).st_size == 9
for fd in writer, reader, appender: os.close(fd)
with open('file', 'r+b') as file, mmap.mmap(file.fileno(), 9) as mapped:
    mapped[3:6] = b'TWO'
assert open('file', 'rb').read() == b'ONETWOend'
)"));
}

TEST_P(MountTest, OutputPassesTheCacheByAndInputIsKeptThere) {
  EXPECT_TRUE(Passes(R"(
for name, mode, share in ('output', 'wb', 0), ('log', 'ab', 0), ('database', 'r+b', 1):
    with open(name, 'xb') as file: file.write(b'' if mode == 'ab' else b'old')
    with open(name, mode, 0) as file: file.write(BLOCK)
    assert cached(name) == share, name
    assert open(name, 'rb').read() == BLOCK
    while cached(name) < 1: open(name, 'rb').read()
)"));
}

TEST_P(MountTest, ACachedReaderSeesALaterWriter) {
  EXPECT_TRUE(Passes(R"(
open('file', 'wb', 0).write(b'one')
reader = os.open('file', os.O_RDONLY)
assert os.pread(reader, 99, 0) == b'one'
os.write(os.open('file', os.O_WRONLY), b'ONE!')
assert os.pread(reader, 99, 0) == b'ONE!'
)"));
}

TEST_P(MountTest, NoFileLooksOlderThanTheOneChangedBefore) {
  EXPECT_TRUE(Passes(R"(
def mapped(name):
    with open(name, 'w+b') as file:
        file.truncate(1)
        with mmap.mmap(file.fileno(), 1) as view: view[0] = 1
changes = [os.mknod, lambda name: open(name, 'wb', 0).write(b'x'), lambda name: (os.mknod(name), os.utime(name)),
           lambda name: open(name, 'a+b', 0).write(b'x'), lambda name: (os.mknod(name), os.truncate(name, 1)), mapped]
for step in range(300): changes[step % len(changes)](str(step))
times = [os.stat(str(step)).st_mtime_ns for step in range(300)]
assert times == sorted(times)
)"));
}

TEST_P(MountTest, RacingCreatorsLoseNoAppend) {
  EXPECT_TRUE(Passes(R"(
for who in range(6):
    if os.fork() == 0:
        for name in range(300):
            with open(str(name), 'ab' if who % 2 else 'a+b', 0) as file: file.write(b'%d' % who)
        os._exit(0)
assert all(os.wait()[1] == 0 for _ in range(6))
for name in range(300): assert sorted(open(str(name)).read()) == list('012345'), name
)"));
}

TEST_P(MountTest, SeekSeesDirtyPages) {
  EXPECT_TRUE(Passes(R"(
fd = os.open('file', os.O_RDWR | os.O_CREAT)
os.ftruncate(fd, 8 << 20)
view = mmap.mmap(fd, 0); view[4 << 20] = 1
assert os.lseek(fd, 0, os.SEEK_DATA) <= 4 << 20
)"));
}

TEST_P(MountTest, ListingIsASnapshotUntilRewound) {
  EXPECT_TRUE(Passes(R"(
names = sorted(f'{index:0200}' for index in range(400))
for name in names: os.mknod(name)
os.setxattr(names[0], 'user.a', b'b\0c')
assert os.getxattr(names[0], 'user.a') == b'b\0c'
fd, seen = os.open('.', os.O_RDONLY), []
for entry in os.scandir(fd):
    seen.append(entry.name); os.unlink(entry.name)
assert sorted(seen) == names and os.listdir(fd) == []
)"));
}

TEST_P(MountTest, AnotherUsersChangeClearsSetIdBits) {
  if (geteuid() != 0) GTEST_SKIP() << "needs root to act as another user";
  EXPECT_TRUE(Passes(R"(
changes = {'write': lambda name: os.write(os.open(name, os.O_WRONLY), b'x'),
           'truncate': lambda name: os.truncate(name, 0),
           'open': lambda name: os.open(name, os.O_WRONLY | os.O_TRUNC),
           'fallocate': lambda name: os.posix_fallocate(os.open(name, os.O_WRONLY), 0, 10)}
for name in changes:
    os.mknod(name); os.chmod(name, 0o6777)
os.chmod('.', 0o755); os.setuid(65534)
for name, change in changes.items():
    change(name)
    assert os.stat(name).st_mode & 0o7777 == 0o777, name
)"));
}

TEST_P(MountTest, AStuckLookupIgnoresTimersAndYieldsToCtrlC) {
  test::Process caller(Python(R"(
for number in signal.SIGALRM, signal.SIGTERM, signal.SIGINT: signal.signal(number, lambda *_: None)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
print('ready')
signal.sigwait([signal.SIGUSR1])
signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
try: os.stat('stuck')
except InterruptedError: print('interrupted')
signal.setitimer(signal.ITIMER_REAL, 0)
)"));
  // Entering the mount may need the backing directory too.
  ASSERT_TRUE(test::Eventually([&] { return caller.out() == "ready\n"; }));
  backing_.Stall();
  caller.Signal(SIGUSR1);
  const auto is_waiting = [&] {
    const std::string status = test::ReadFile(fmt::format("/proc/{}/status", caller.pid()));
    return status.find("State:\tD") != std::string::npos;
  };
  ASSERT_TRUE(test::Eventually(is_waiting)) << caller.Wait(std::chrono::seconds(1));
  caller.Signal(SIGTERM);
  std::this_thread::sleep_for(std::chrono::milliseconds(300));
  EXPECT_EQ(caller.out(), "ready\n");
  caller.Signal(SIGINT);
  EXPECT_EQ(caller.Wait(std::chrono::seconds(30)).out, "ready\ninterrupted\n");
}

INSTANTIATE_TEST_SUITE_P(Kernels, MountTest, testing::Bool(),
                         [](const auto& kernel) { return kernel.param ? "DirectMmap" : "BeforeDirectMmap"; });

}  // namespace
}  // namespace tierfs::fs

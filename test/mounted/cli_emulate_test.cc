// `tierfs emulate`, and mounts on emulated devices. Times are only held to lower bounds, which load cannot
// break.

#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/statvfs.h>

#include <future>
#include <nlohmann/json.hpp>

#include "base/bytes.h"
#include "base/env/parallel.h"
#include "test/mounted/cli_test.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;

Duration TimeOf(const std::function<void()>& action) {
  const Instant start = Clock::Now();
  action();
  return Clock::Now() - start;
}

class CliEmulate : public CliTest {
 protected:
  ~CliEmulate() override {
    if (Emulated()) Tierfs({"unmount", mount_});
  }

  [[nodiscard]] Outcome Emulate(const Words& options) const {
    return Tierfs(Words{"emulate", store_, mount_} + options);
  }
  [[nodiscard]] bool Emulated() const { return MountType(mount_) == "fuse.tierfs-emulate"; }
  [[nodiscard]] Words Configured(const std::string& text) const {
    WriteFile(disk_ / "tierfs.toml", text);
    return {"--config", disk_ / "tierfs.toml"};
  }
};

TEST_F(CliEmulate, ShowsRealFilesWithNoBufferingUntilTheUnmount) {
  ASSERT_TRUE(Succeeded(Emulate({"--latency", "1ms", "--bandwidth", "20MB/s"})));
  const Fd file = OpenPath(mount_ / "file", O_RDWR | O_CREAT);
  EXPECT_GE(TimeOf([&] { WriteAt(file, 0, data_); }), 135ms);
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "file"), data_));
  for (int pass = 0; pass < 2; ++pass)
    EXPECT_GE(TimeOf([&] { EXPECT_TRUE(SameBytes(ReadAt(file, 0, data_.size()), data_)); }), 135ms);
  EXPECT_EQ(Status()["written_bytes"], data_.size());
  EXPECT_EQ(Status()["read_bytes"], 2 * data_.size());
  EXPECT_THAT(Tierfs({"status", mount_}).out, HasSubstr("1 ms and 20 MB/s"));
  EXPECT_TRUE(Ended(Tierfs({"unmount", mount_}), kFailed, {"in use", std::to_string(getpid())}));
  EXPECT_TRUE(Emulated());
}

TEST_F(CliEmulate, ReadsOfEverySizeAndPlaceAreRightAndCounted) {
  WriteFile(store_ / "file", data_);
  std::filesystem::resize_file(store_ / "file", data_.size() + kMiB);
  const std::string whole = data_ + std::string(kMiB, '\0');
  ASSERT_TRUE(Succeeded(Emulate({"--device", "nvme"})));
  const Fd file = OpenPath(mount_ / "file", O_RDONLY);
  std::atomic<uint64_t> read_bytes = 0;
  for (const unsigned threads : {1, 4}) {
    ForEachInParallel(100, threads, [&](size_t turn) {
      const size_t offset = turn * (whole.size() / 99);
      const size_t size = 1 + (turn * 37 % 100 * 7001);
      const std::string got = ReadAt(file, offset, size);
      EXPECT_TRUE(SameBytes(got, whole.substr(offset, size))) << size << " at " << offset;
      read_bytes += got.size();
    });
  }
  EXPECT_EQ(Status()["read_bytes"], read_bytes.load());
}

TEST_F(CliEmulate, AReadThatATruncationOvertakesGivesNoZeros) {
  ASSERT_TRUE(Succeeded(Emulate({"--latency", "1ms", "--bandwidth", "500kB/s"})));
  for (const Path& folder : {mount_, store_}) {
    const std::string name = folder.filename();
    WriteFile(store_ / name, std::string(kMiB, 'x'));
    const Fd file = OpenPath(mount_ / name, O_RDONLY);
    auto read = std::async(std::launch::async, [&] { return ReadAt(file, 0, 128 * kKiB); });
    std::this_thread::sleep_for(50ms);
    std::filesystem::resize_file(folder / name, 1000);
    EXPECT_EQ(read.get().find('\0'), std::string::npos) << name;
  }
}

TEST_F(CliEmulate, OrdinaryToolsWork) {
  ASSERT_TRUE(Succeeded(Emulate({"--device", "SSD", "--link", "10gbe"})));
  const std::string script = R"(
    mkdir -p a/b; echo one > a/b/f; echo two >> a/b/f; ln a/b/f hard; ln -s a/b/f soft; chmod 640 hard
    mv -n a c; setfattr -n user.k -v v hard; getfattr -n user.k c/b/f | grep -x 'user.k="v"'
    [ ! -x hard ]; cp /bin/true program; ./program; fallocate -l 1M sparse; sync hard c
    exec 3< program; rm program; cmp - /bin/true <&3; stat -L /dev/fd/3; exec 3<&-)";
  EXPECT_TRUE(Succeeded(RunShell(script, mount_)));
  ASSERT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_FALSE(Emulated());
  EXPECT_THAT(ListNames(store_), ElementsAre("c", "hard", "soft", "sparse"));
  EXPECT_EQ(ReadFile(store_ / "c/b/f"), "one\ntwo\n");
  EXPECT_EQ(Stat(store_ / "hard").st_mode & ALLPERMS, 0640);
}

TEST_F(CliEmulate, WritesAppendThroughAnyNameButMappedPagesStayInPlace) {
  ASSERT_TRUE(Succeeded(Emulate({"--device", "ssd"})));
  ASSERT_TRUE(Succeeded(RunShell("echo 1 > a; ln a b; exec 3>> a 4>> b; echo 2 >&3; echo 3 >&4", mount_)));
  EXPECT_EQ(ReadFile(store_ / "a"), "1\n2\n3\n");

  WriteFile(mount_ / "mapped", "old");
  const Fd file = OpenPath(mount_ / "mapped", O_RDWR | O_APPEND);
  void* page = mmap(nullptr, 3, PROT_WRITE, MAP_SHARED, file.get(), 0);
  if (page == MAP_FAILED && errno == ENODEV) GTEST_SKIP() << "shared mmap on the emulator needs Linux 6.6";
  ASSERT_NE(page, MAP_FAILED);
  *static_cast<char*>(page) = 'O';
  EXPECT_EQ(msync(page, 3, MS_SYNC), 0);
  munmap(page, 3);
  EXPECT_EQ(ReadFile(store_ / "mapped"), "Old");
}

TEST_F(CliEmulate, WritersContendForTheDevice) {
  ASSERT_TRUE(Succeeded(Emulate({"--bandwidth", "40MB/s"})));
  const auto write = [&](size_t index) { WriteFile(mount_ / std::to_string(index), data_); };
  EXPECT_GE(TimeOf([&] { ForEachInParallel(4, 4, write); }), 280ms);
}

TEST_F(CliEmulate, ADeviceFillsUpAndFreesItsSpace) {
  WriteFile(store_ / "old", data_);
  ASSERT_TRUE(Succeeded(Emulate(Configured("[[device_type]]\nname='tiny'\nlike='ssd'\ncapacity='4M'") +
                                Words{"--device", "tiny"})));
  struct statvfs space{};
  ASSERT_EQ(statvfs(mount_.c_str(), &space), 0);
  EXPECT_EQ(space.f_blocks * space.f_frsize, 4 * kMiB);
  EXPECT_THAT(RunShell("cp old new", mount_).err, HasSubstr("No space left"));
  EXPECT_TRUE(Succeeded(
      RunShell("rm old new; head -c 4M /dev/zero > new; : > new; head -c 4M /dev/zero > other", mount_)));
}

TEST_F(CliEmulate, WarnsWhenTheHostIsTooSlowAndASlowdownMendsIt) {
  EXPECT_TRUE(Ended(Emulate({"--bandwidth", "1TB/s"}), 0, {"too slow", "--slowdown"}));
  ASSERT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_EQ(Emulate({"--bandwidth", "1TB/s", "--slowdown", "100000"}).err, "");
  EXPECT_EQ(Status()["read"]["bytes_per_second"], 1e7);
}

TEST_F(CliEmulate, RefusesBadRequestsAndClearsADeadMount) {
  EXPECT_TRUE(Refused(Emulate({}), kWrongUsage, {"nothing to emulate"}));
  EXPECT_TRUE(Refused(Emulate({"--device", "floppy"}), kWrongUsage, {"floppy", "nvme"}));
  EXPECT_TRUE(Refused(Emulate({"--link", "string"}), kWrongUsage, {"unknown link"}));
  EXPECT_TRUE(Refused(Emulate({"--bandwidth", "0MB/s"}), kWrongUsage, {"--bandwidth"}));
  EXPECT_TRUE(Refused(Tierfs({"emulate", disk_ / "none", mount_, "--device", "ssd"}), kFailed, {"none"}));
  ASSERT_TRUE(Succeeded(Emulate({"--device", "ssd"})));
  EXPECT_TRUE(Refused(Emulate({"--device", "ssd"}), kFailed, {"already mounted"}));
  EXPECT_TRUE(Refused(Tierfs({"flush", mount_}), kFailed, {"emulated device"}));
  KillDaemonOf(mount_);
  EXPECT_TRUE(Refused(Tierfs({"status", mount_}), kFailed, {"has died"}));
  ASSERT_TRUE(Succeeded(Emulate({"--device", "ssd"})));
  KillDaemonOf(mount_);
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_FALSE(Emulated());
}

TEST_F(CliEmulate, ATierAndTheBackingDirectoryEachKeepToTheirType) {
  const Words config =
      Configured(fmt::format("emulate = 'far'\nflush = 'exit'\n[[device_type]]\nname = 'near'\nbandwidth = "
                             "'30MB/s'\n[[device_type]]\n"
                             "name = 'far'\nbandwidth = '10MB/s'\n[[tier]]\nname = 'ram'\nsize = "
                             "'16M'\nemulate = 'near'\ndir = '{}'",
                             ram_tier_.native()));
  ASSERT_TRUE(Succeeded(Tierfs(Words{"mount", store_, mount_, "--state", state_} + config)));
  EXPECT_GE(TimeOf([&] { WriteFile(mount_ / "file", data_); }), 100ms);
  DropPageCache(mount_ / "file");
  EXPECT_GE(TimeOf([&] { EXPECT_TRUE(SameBytes(ReadFile(mount_ / "file"), data_)); }), 100ms);
  EXPECT_GE(TimeOf([&] { EXPECT_TRUE(Succeeded(Tierfs({"evict", mount_}))); }), 300ms);
  DropPageCache(mount_ / "file");
  EXPECT_GE(TimeOf([&] { EXPECT_TRUE(SameBytes(ReadFile(mount_ / "file"), data_)); }), 250ms);
  // What a dead daemon left in an emulated tier is recovered like any other data.
  WriteFile(mount_ / "second", data_);
  KillDaemonOf(mount_);
  ASSERT_TRUE(Succeeded(Tierfs(RecoverWords())));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "second"), data_));
}

TEST_F(CliEmulate, TheConfigurationNamesTheDeviceUnlessTheFlagDoes) {
  const Words configured = Configured("emulate = 'hdd'\nlink = '1gbe'\n");
  ASSERT_TRUE(Succeeded(Emulate(configured)));
  EXPECT_THAT(Tierfs({"status", mount_}).out, HasSubstr("hdd, behind 1gbe"));
  ASSERT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  ASSERT_TRUE(Succeeded(Emulate(configured + Words{"--device", "ssd"})));
  EXPECT_THAT(Tierfs({"status", mount_}).out, HasSubstr("ssd, behind 1gbe"));
}

}  // namespace
}  // namespace tierfs::test

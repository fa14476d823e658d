// Each call that the library wraps goes past FUSE, and gives what the kernel would.

#include <linux/capability.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include <csignal>
#include <fstream>
#include <set>

#include "test/preload/preload_test.h"

// NOLINTBEGIN(readability-identifier-naming): glibc's names.
extern "C" ssize_t __read_chk(int fd, void* data, size_t size, size_t room);
extern "C" ssize_t __pread64_chk(int fd, void* data, size_t size, off_t offset, size_t room);
// NOLINTEND(readability-identifier-naming)

namespace tierfs::test {
namespace {

using Calls = PreloadTest;
using Move = std::function<ssize_t(int fd, char* data, off_t offset)>;

constexpr size_t kBlock = 500;

std::array<iovec, 3> Split(char* data) {
  return {{{data, 100}, {data + 100, 0}, {data + 100, kBlock - 100}}};
}

TEST_F(Calls, EveryFormOfWrite) {
  const std::vector<Move> forms = {
      [](int fd, char* data, off_t) { return write(fd, data, kBlock); },
      [](int fd, char* data, off_t offset) { return pwrite(fd, data, kBlock, offset); },
      [](int fd, char* data, off_t offset) { return pwrite64(fd, data, kBlock, offset); },
      [](int fd, char* data, off_t) { return writev(fd, Split(data).data(), 3); },
      [](int fd, char* data, off_t offset) { return pwritev64(fd, Split(data).data(), 3, offset); },
      [](int fd, char* data, off_t) { return pwritev2(fd, Split(data).data(), 3, -1, 0); },
  };
  Mount();
  std::string data = data_;
  for (const Move& form : forms) {
    const uint64_t before = WrittenBytes();
    const Fd file = OpenPath(file_, O_WRONLY | O_CREAT | O_TRUNC);
    for (off_t at = 0; at < std::ssize(data); at += kBlock)
      ASSERT_EQ(form(file.get(), &data[at], at), kBlock);
    EXPECT_TRUE(SameBytes(Printed("cat file"), data_));
    EXPECT_GT(WrittenBytes() - before, data_.size() / 2);
  }
}

TEST_F(Calls, EveryFormOfRead) {
  const std::vector<Move> forms = {
      [](int fd, char* data, off_t) { return read(fd, data, kBlock); },
      [](int fd, char* data, off_t) { return __read_chk(fd, data, kBlock, kBlock); },
      [](int fd, char* data, off_t offset) { return pread64(fd, data, kBlock, offset); },
      [](int fd, char* data, off_t offset) { return __pread64_chk(fd, data, kBlock, offset, kBlock); },
      [](int fd, char* data, off_t) { return readv(fd, Split(data).data(), 3); },
      [](int fd, char* data, off_t offset) { return preadv(fd, Split(data).data(), 3, offset); },
      [](int fd, char* data, off_t offset) { return preadv64v2(fd, Split(data).data(), 3, offset, 0); },
  };
  Mount();
  WriteFile(file_, data_);
  for (const Move& form : forms) {
    const uint64_t before = ReadBytes();
    const Fd file = OpenPath(file_, O_RDONLY);
    std::string got(data_.size(), '\0');
    for (off_t at = 0; at < std::ssize(got); at += kBlock) ASSERT_EQ(form(file.get(), &got[at], at), kBlock);
    EXPECT_EQ(form(file.get(), got.data(), std::ssize(got)), 0);
    EXPECT_TRUE(SameBytes(got, data_));
    EXPECT_GT(ReadBytes() - before, data_.size() / 2);
  }
}

TEST_F(Calls, StdioKeepsItsPositions) {
  Mount();
  std::string wanted;
  FILE* stream = fopen(file_.c_str(), "w+e");
  ASSERT_NE(stream, nullptr);
  EXPECT_EQ(fseek(stream, 0, SEEK_SET), 0);
  for (int line = 0; line < 200'000; ++line) {
    wanted += "line " + std::to_string(line) + '\n';
    EXPECT_GT(fprintf(stream, "line %d\n", line), 0);
  }
  EXPECT_EQ(ftell(stream), std::ssize(wanted));
  EXPECT_EQ(fseek(stream, 0, SEEK_SET), 0);
  std::string got;
  for (std::array<char, 40> line{}; fgets(line.data(), line.size(), stream) != nullptr;) got += line.data();
  EXPECT_EQ(fclose(stream), 0);
  EXPECT_TRUE(SameBytes(got, wanted));
  EXPECT_GT(std::min(WrittenBytes(), ReadBytes()), wanted.size() / 2);
  ExpectToLand(wanted);
}

TEST_F(Calls, CppStreams) {
  Mount();
  std::ranges::copy(data_, std::ostreambuf_iterator<char>(std::ofstream(file_).rdbuf()));
  EXPECT_GT(WrittenBytes(), data_.size() / 2);
  ExpectToLand(data_);
}

TEST_F(Calls, ThePositionIsTrueAfterAShortRead) {
  Mount();
  WriteFile(file_, data_);
  const Fd file = OpenPath(file_, O_RDONLY);
  EXPECT_TRUE(SameBytes(ReadInBlocks(file.get(), 777), data_));
  EXPECT_EQ(lseek(file.get(), 0, SEEK_CUR), std::ssize(data_));
}

TEST_F(Calls, ProcessesThatShareAPositionOverwriteNothing) {
  constexpr size_t kRecords = 3000;
  constexpr size_t kRecordBytes = 16;
  Mount();
  const Fd file = WriteLeased();
  const auto records_of = [](uint64_t writer) { return Noise(kRecords * kRecordBytes, writer); };
  Forked child([&] { return WriteInBlocks(dup(file.get()), records_of(1), kRecordBytes); });
  EXPECT_TRUE(WriteInBlocks(file.get(), records_of(2), kRecordBytes));
  EXPECT_EQ(child.Wait(), 0);
  const auto split = [](const std::string& text) {
    std::multiset<std::string> records;
    for (size_t at = 0; at < text.size(); at += kRecordBytes) records.insert(text.substr(at, kRecordBytes));
    return records;
  };
  EXPECT_TRUE(split(ReadFile(file_).substr(data_.size())) == split(records_of(1) + records_of(2)));
}

TEST_F(Calls, AccessModesAndTheSizeLimitHold) {
  Mount();
  {
    const Fd file = WriteLeased();
    std::string block(kMiB, '\0');
    EXPECT_EQ(ErrnoOf(pread(file.get(), block.data(), block.size(), 0)), EBADF);
  }
  const Fd file = OpenPath(file_, O_RDONLY);
  EXPECT_EQ(ReadInBlocks(file.get()).size(), data_.size());
  EXPECT_EQ(ErrnoOf(write(file.get(), data_.data(), data_.size())), EBADF);
  EXPECT_EQ(lseek(file.get(), 0, SEEK_CUR), std::ssize(data_));

  Forked limited([&] {
    const rlimit limit{100'000, 100'000};
    return setrlimit(RLIMIT_FSIZE, &limit) == 0 && signal(SIGXFSZ, SIG_IGN) != SIG_ERR &&
           !WriteInBlocks(creat(file_.c_str(), 0644), data_) && errno == EFBIG;
  });
  EXPECT_EQ(limited.Wait(), 0);
  EXPECT_EQ(Stat(file_).st_size, 100'000);
}

TEST_F(Calls, SyncfsAndSyncOutliveTheLossOfTheRamTier) {
  for (const bool whole_machine : {false, true}) {
    const std::string contents = Noise(3 * kMiB, whole_machine ? 1 : 2);
    Mount({"--flush", "exit"});
    WriteFile(file_, contents);
    if (whole_machine) {
      sync();
    } else {
      EXPECT_EQ(syncfs(OpenPath(mount_, O_RDONLY).get()), 0);
    }
    KillDaemon();
    for (const std::string& pool : ListNames(ram_tier_)) remove_all(ram_tier_ / pool);
    EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
    EXPECT_TRUE(SameBytes(ReadFile(store_ / "file"), contents));
  }
}

TEST_F(Calls, SyncfsNeedsNoRightToRead) {
  Mount({"--flush", "exit", "--fsync", "backing"});
  WriteFile(file_, data_);
  Forked writer([&] {
    const int fd = open((mount_ / "secret").c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0200);
    __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
    std::array<__user_cap_data_struct, 2> none{};
    return syscall(SYS_capset, &header, none.data()) == 0 && syncfs(fd) == 0;
  });
  EXPECT_EQ(writer.Wait(), 0);
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "file"), data_));
}

}  // namespace
}  // namespace tierfs::test

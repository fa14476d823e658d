// The contents and size of a file.

#include <array>
#include <thread>
#include <vector>

#include "test/mounted/posix_test.h"

namespace tierfs::test {
namespace {

std::string Zeros(size_t size) { return std::string(size, '\0'); }

TEST_P(PosixTest, FileLargerThanTheTiersReadsBack) {
  const std::string data = Noise(40 * kMiB + 17);
  WriteFile(At("big"), data);
  DropPageCache(At("big"));
  EXPECT_TRUE(SameBytes(ReadFile(At("big")), data));
}

TEST_P(PosixTest, WritesOfEverySizeAndAlignmentOverlayAnExistingFile) {
  std::string wanted = Noise(3 * kMiB);
  WriteFile(At("f"), wanted);
  Restart();
  const Fd file = OpenPath(At("f"), O_RDWR);
  for (const uint64_t size : {kMiB + 1, kMiB, 64 * kKiB, kPageBytes + 1, kPageBytes, uint64_t{1}}) {
    for (const uint64_t offset : {uint64_t{0}, kPageBytes - 1, kMiB - 1, 2 * kMiB - 100}) {
      const std::string piece = Noise(size, size + offset);
      WriteAt(file, offset, piece);
      wanted.replace(offset, size, piece);
    }
  }
  EXPECT_TRUE(SameBytes(ReadAt(file, 0, 4 * kMiB), wanted));
  DropPageCache(At("f"));
  EXPECT_TRUE(SameBytes(ReadFile(At("f")), wanted));
}

TEST_P(PosixTest, ALongStreamShowsTheChangesAmongTheBackingFilesBytes) {
  std::string wanted = Noise((48 * kMiB) + 77);
  Stop();
  WriteFile(store_ / "f", wanted);
  Start();
  const Fd file = OpenPath(At("f"), O_RDWR);
  WriteAt(file, (41 * kMiB) + 3, "new");
  wanted.replace((41 * kMiB) + 3, 3, "new");
  ASSERT_EQ(ErrnoOf(fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 44 * kMiB, kMiB)), 0);
  wanted.replace(44 * kMiB, kMiB, Zeros(kMiB));
  DropPageCache(At("f"));
  std::string got;
  while (got.size() < wanted.size() && !HasFailure()) {
    const std::string block = ReadAt(file, got.size(), kMiB);
    EXPECT_FALSE(block.empty());
    got += block;
  }
  EXPECT_TRUE(SameBytes(got, wanted));
}

// Large requests lead to direct descriptors and small ones to cached ones, which must agree.
TEST_P(PosixTest, LargeAndSmallRequestsSeeEachOther) {
  std::string wanted = Noise(4 * kMiB);
  WriteFile(At("f"), wanted);
  const Fd small = OpenPath(At("f"), O_RDWR);
  for (uint64_t round = 1; round <= 4; ++round) {
    WriteAt(small, round * 1000, "small");
    wanted.replace(round * 1000, 5, "small");
    ASSERT_TRUE(SameBytes(ReadAt(OpenPath(At("f"), O_RDONLY), 0, wanted.size()), wanted));

    wanted = Noise(wanted.size(), round);
    WriteAt(OpenPath(At("f"), O_WRONLY), 0, wanted);
    ASSERT_EQ(ReadAt(small, round * 1000, 16), wanted.substr(round * 1000, 16));
  }
}

TEST_P(PosixTest, SparseFilePastFourGibKeepsItsHoles) {
  const uint64_t far = 4 * kGiB - 3;
  WriteFile(At("sparse"), "head");
  WriteAt(OpenPath(At("sparse"), O_WRONLY), far, "across");
  WriteAt(OpenPath(At("sparse"), O_WRONLY), 9 * kGiB, "tail");
  const auto expect_contents = [&] {
    const Fd file = OpenPath(At("sparse"), O_RDONLY);
    EXPECT_EQ(Stat(file).st_size, 9 * kGiB + 4);
    EXPECT_LT(Stat(file).st_blocks * 512, 16 * kMiB);
    EXPECT_EQ(ReadAt(file, 0, 6), "head" + Zeros(2));
    EXPECT_EQ(ReadAt(file, far - 2, 10), Zeros(2) + "across" + Zeros(2));
    EXPECT_TRUE(SameBytes(ReadAt(file, 6 * kGiB, kMiB), Zeros(kMiB)));
    EXPECT_EQ(ReadAt(file, 9 * kGiB, 100), "tail");
  };
  expect_contents();
  Restart();
  expect_contents();
}

TEST_P(PosixTest, SeekFindsHolesAndData) {
  WriteFile(At("f"), Noise(kMiB));
  const auto expect_layout = [](const Fd& file) {
    EXPECT_EQ(lseek(file.get(), 100, SEEK_DATA), 100);
    EXPECT_EQ(lseek(file.get(), 0, SEEK_HOLE), kMiB);
    EXPECT_EQ(lseek(file.get(), kMiB, SEEK_DATA), 8 * kMiB);
    EXPECT_EQ(lseek(file.get(), 8 * kMiB, SEEK_HOLE), 8 * kMiB + 4);
    EXPECT_EQ(ErrnoOf(lseek(file.get(), 8 * kMiB + 4, SEEK_DATA)), ENXIO);
  };
  {
    // The kernel may still be holding this write when the seeks come.
    const Fd file = OpenPath(At("f"), O_RDWR);
    WriteAt(file, 8 * kMiB, "data");
    const off_t data = lseek(file.get(), kMiB, SEEK_DATA);
    EXPECT_TRUE(data >= static_cast<off_t>(kMiB) && data <= static_cast<off_t>(8 * kMiB)) << data;
    EXPECT_EQ(lseek(file.get(), 8 * kMiB, SEEK_HOLE), 8 * kMiB + 4);
  }
  expect_layout(OpenPath(At("f"), O_RDONLY));
  Restart();
  expect_layout(OpenPath(At("f"), O_RDONLY));
}

TEST_P(PosixTest, AppendGoesToTheEndOfAnExistingFile) {
  WriteFile(At("log"), "one\n");
  Restart();
  const Fd first = OpenPath(At("log"), O_WRONLY | O_APPEND);
  const Fd second = OpenPath(At("log"), O_WRONLY | O_APPEND);
  ASSERT_EQ(write(first.get(), "two\n", 4), 4);
  ASSERT_EQ(write(second.get(), "three\n", 6), 6);
  ASSERT_EQ(write(first.get(), "four\n", 5), 5);
  EXPECT_EQ(ReadFile(At("log")), "one\ntwo\nthree\nfour\n");
}

TEST_P(PosixTest, AppendsFromManyThreadsAreAllKeptWhole) {
  static constexpr size_t kRecords = 200;
  static constexpr size_t kRecordBytes = 333;
  std::vector<std::jthread> writers;
  for (const char letter : {'a', 'b', 'c', 'd'}) {
    writers.emplace_back([letter, file = OpenPath(At("log"), O_WRONLY | O_CREAT | O_APPEND)] {
      const std::string record(kRecordBytes, letter);
      for (size_t i = 0; i < kRecords; ++i)
        EXPECT_EQ(write(file.get(), record.data(), kRecordBytes), kRecordBytes);
    });
  }
  writers.clear();

  const std::string log = ReadFile(At("log"));
  std::map<std::string, size_t> counts;
  for (size_t offset = 0; offset < log.size(); offset += kRecordBytes)
    ++counts[log.substr(offset, kRecordBytes)];
  EXPECT_EQ(counts.size(), 4);
  for (const auto& [record, count] : counts) EXPECT_EQ(count, kRecords);
}

TEST_P(PosixTest, TruncatedBytesNeverComeBack) {
  const std::string data = Noise(3 * kMiB);
  WriteFile(At("landed"), data);
  Restart();
  WriteFile(At("fresh"), data);
  for (const char* name : {"landed", "fresh"}) {
    ASSERT_EQ(ErrnoOf(truncate(At(name).c_str(), kMiB + 10)), 0);
    EXPECT_EQ(Stat(At(name)).st_size, kMiB + 10);
    ASSERT_EQ(ErrnoOf(ftruncate(OpenPath(At(name), O_WRONLY).get(), 4 * kMiB)), 0);
    EXPECT_TRUE(SameBytes(ReadFile(At(name)), data.substr(0, kMiB + 10) + Zeros(3 * kMiB - 10))) << name;
  }
}

TEST_P(PosixTest, RewritingAFileKeepsItsModeAndInodeNumber) {
  WriteAt(OpenPath(At("restart.chk"), O_WRONLY | O_CREAT, 0600), 0, Noise(2 * kMiB));
  Restart();
  const ino_t inode = Stat(At("restart.chk")).st_ino;
  WriteFile(At("restart.chk"), "shorter");
  ASSERT_TRUE(Lands("restart.chk", "shorter"));
  EXPECT_EQ(ReadFile(At("restart.chk")), "shorter");
  EXPECT_EQ(Stat(At("restart.chk")).st_mode, S_IFREG | 0600);
  EXPECT_EQ(Stat(At("restart.chk")).st_ino, inode);
}

TEST_P(PosixTest, FallocateGrowsAFileAndKeepsItsContents) {
  const Fd file = OpenPath(At("f"), O_RDWR | O_CREAT);
  WriteAt(file, 0, "data");
  ASSERT_EQ(ErrnoOf(fallocate(file.get(), FALLOC_FL_KEEP_SIZE, 0, kMiB)), 0);
  EXPECT_EQ(Stat(file).st_size, 4);
  ASSERT_EQ(ErrnoOf(fallocate(file.get(), 0, 0, 2 * kMiB)), 0);
  ASSERT_EQ(ErrnoOf(fallocate(file.get(), 0, 0, 10)), 0);
  EXPECT_TRUE(SameBytes(ReadFile(At("f")), "data" + Zeros(2 * kMiB - 4)));
}

// Within one tick of its clock, the kernel neither advances a file's mtime nor sends it again.
TEST_P(PosixTest, QuickChangesOfSizeLandWithTheMtimeThatIsShown) {
  for (int round = 0; round < 20; ++round) {
    const Fd grown = OpenPath(At("grown" + std::to_string(round)), O_RDWR | O_CREAT);
    for (off_t size = 1; size <= 3; ++size) ASSERT_EQ(ErrnoOf(fallocate(grown.get(), 0, 0, size)), 0);
    const Path emptied = At("emptied" + std::to_string(round));
    for (const char* data : {"old", "new", ""}) WriteFile(emptied, data);
    ASSERT_EQ(ErrnoOf(truncate(emptied.c_str(), 0)), 0);
  }
  Restart();  // Compares what landed with what was shown.
}

TEST_P(PosixTest, PunchedRangeReadsAsZeros) {
  std::string wanted = Noise(4 * kMiB);
  WriteFile(At("landed"), wanted);
  Restart();
  WriteFile(At("fresh"), wanted);
  wanted.replace(1000, 2 * kMiB, Zeros(2 * kMiB));
  for (const char* name : {"landed", "fresh"}) {
    const Fd file = OpenPath(At(name), O_WRONLY);
    ASSERT_EQ(ErrnoOf(fallocate(file.get(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 1000, 2 * kMiB)), 0);
    EXPECT_TRUE(SameBytes(ReadFile(At(name)), wanted)) << name;
  }
}

TEST_P(PosixTest, DirectIoAgreesWithCachedIo) {
  struct alignas(kPageBytes) Buffer {
    std::array<char, 64 * kKiB> bytes;
  };
  const auto buffer = std::make_unique<Buffer>();
  const std::string_view contents(buffer->bytes.data(), sizeof(Buffer));
  const Fd direct = OpenPath(At("f"), O_RDWR | O_CREAT | O_DIRECT);
  const Fd cached = OpenPath(At("f"), O_RDWR);

  WriteAt(cached, 0, Noise(contents.size(), 1));
  ASSERT_EQ(pread(direct.get(), buffer.get(), contents.size(), 0), contents.size());
  EXPECT_TRUE(SameBytes(contents, Noise(contents.size(), 1)));

  Noise(contents.size(), 2).copy(buffer->bytes.data(), contents.size());
  WriteAt(direct, kPageBytes, contents);
  EXPECT_TRUE(SameBytes(ReadAt(cached, kPageBytes, kMiB), contents));
}

TEST_P(PosixTest, SyncsSucceedAndLeaveTheDataReadable) {
  const Fd file = OpenPath(At("f"), O_RDWR | O_CREAT | O_SYNC);
  WriteAt(file, 0, "one");
  EXPECT_EQ(ErrnoOf(fdatasync(file.get())), 0);
  WriteAt(file, 2, "two");
  EXPECT_EQ(ErrnoOf(fsync(file.get())), 0);
  EXPECT_EQ(ErrnoOf(fsync(OpenPath(At("."), O_RDONLY).get())), 0);
  DropPageCache(At("f"));
  EXPECT_EQ(ReadFile(At("f")), "ontwo");
}

}  // namespace
}  // namespace tierfs::test

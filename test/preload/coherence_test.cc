// What is written or read under a lease agrees with every other way to the file.

#include <linux/aio_abi.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <sys/uio.h>

#include <list>
#include <ranges>

#include "test/preload/preload_test.h"

namespace tierfs::test {
namespace {

int64_t Asynchronously(uint16_t operation, const Fd& file, std::string_view data, int flags = 0) {
  iocb request{.aio_rw_flags = flags,
               .aio_lio_opcode = operation,
               .aio_fildes = static_cast<uint32_t>(file.get()),
               .aio_buf = reinterpret_cast<uintptr_t>(data.data()),
               .aio_nbytes = data.size()};
  iocb* requests = &request;
  aio_context_t context = 0;
  io_event event{};
  if (syscall(SYS_io_setup, 1, &context) != 0 || syscall(SYS_io_submit, context, 1, &requests) != 1 ||
      syscall(SYS_io_getevents, context, 1, 1, &event, nullptr) != 1 || syscall(SYS_io_destroy, context) != 0)
    ThrowErrno("call asynchronously");
  return event.res;
}

// As a program without the library does. An offset of -1 is the file position.
bool AppendUnseen(const Fd& file, std::string data, off_t offset = 0) {
  const iovec piece{data.data(), data.size()};
  return syscall(SYS_pwritev2, file.get(), &piece, 1, offset, 0, RWF_APPEND) == std::ssize(data);
}

class Coherence : public PreloadTest {
 protected:
  void SetUp() override { Mount(); }

  // `read_all` gets a descriptor that was open before the last writes.
  void ExpectToSeeEachWrite(const std::function<std::string(const Fd&, size_t size)>& read_all) {
    const Fd writer = OpenPath(file_, O_WRONLY | O_CREAT);
    const Fd reader = OpenPath(file_, O_RDONLY);
    std::string wanted;
    for (uint64_t turn = 0; turn < 3; ++turn) {
      const std::string more = Noise(700'001, turn);
      ASSERT_TRUE(WriteInBlocks(writer.get(), more));
      wanted += more;
      EXPECT_TRUE(SameBytes(read_all(reader, wanted.size()), wanted));
    }
    EXPECT_GT(WrittenBytes(), 0);
  }

  // What `copy` moves to a file outside the mount, until it gives 0.
  static std::string Copied(const std::function<ssize_t(int to, off_t* offset)>& copy, const Path& target) {
    const Fd out = OpenPath(target, O_WRONLY | O_CREAT | O_TRUNC);
    off_t offset = 0;
    ssize_t moved = 1;
    while (moved > 0) moved = copy(out.get(), &offset);
    EXPECT_EQ(ErrnoOf(moved), 0);
    return ReadFile(target);
  }
};

TEST_F(Coherence, AnotherProgramSeesTheBytesAndTheSize) {
  ExpectToSeeEachWrite([&](const Fd&, size_t size) {
    EXPECT_EQ(Printed("stat -c %s file"), std::to_string(size) + '\n');
    return Printed("cat file");
  });
}

TEST_F(Coherence, SeekingToTheEnd) {
  ExpectToSeeEachWrite(
      [](const Fd& file, size_t) { return ReadAt(file, 0, lseek(file.get(), 0, SEEK_END)); });
}

TEST_F(Coherence, Mappings) {
  ExpectToSeeEachWrite([](const Fd& file, size_t size) {
    void* mapping = mmap(nullptr, size, PROT_READ, MAP_SHARED, file.get(), 0);
    if (mapping == MAP_FAILED) ThrowErrno("map");
    std::string seen(static_cast<const char*>(mapping), size);
    munmap(mapping, size);
    return seen;
  });
}

TEST_F(Coherence, Sendfile) {
  ExpectToSeeEachWrite([&](const Fd& file, size_t) {
    return Copied([&](int to, off_t* offset) { return sendfile(to, file.get(), offset, kMiB); },
                  disk_ / "copy");
  });
}

TEST_F(Coherence, CopyFileRange) {
  ExpectToSeeEachWrite([&](const Fd& file, size_t) {
    return Copied(
        [&](int to, off_t* offset) { return copy_file_range(file.get(), offset, to, nullptr, kMiB, 0); },
        mount_ / "copy");
  });
}

TEST_F(Coherence, AsynchronousReads) {
  ExpectToSeeEachWrite([](const Fd& file, size_t size) {
    std::string got(size + 100, '\0');
    return got.substr(0, Asynchronously(IOCB_CMD_PREAD, file, got));
  });
}

TEST_F(Coherence, AMappingThatIsThereSeesLaterWrites) {
  const Fd file = WriteLeased(O_RDWR);
  void* mapping = mmap(nullptr, data_.size(), PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  ASSERT_NE(mapping, MAP_FAILED);
  const std::span mapped(static_cast<char*>(mapping), data_.size());
  EXPECT_TRUE(SameBytes({mapped.data(), mapped.size()}, data_));
  std::string wanted = Noise(data_.size(), 1);
  ASSERT_EQ(lseek(file.get(), 0, SEEK_SET), 0);
  ASSERT_TRUE(WriteInBlocks(file.get(), wanted, 50'000));
  EXPECT_TRUE(SameBytes({mapped.data(), mapped.size()}, wanted));
  wanted[77] = mapped[77] = 'm';
  ASSERT_EQ(lseek(file.get(), 0, SEEK_SET), 0);
  EXPECT_TRUE(SameBytes(ReadInBlocks(file.get(), 50'000), wanted));
  munmap(mapping, data_.size());
}

TEST_F(Coherence, AnAppendFollowsWhatWasWritten) {
  {
    const Fd file = WriteLeased();
    std::ignore = Printed("printf theirs >> file");
    ASSERT_EQ(fcntl(file.get(), F_SETFL, O_APPEND), 0);
    ASSERT_TRUE(WriteInBlocks(file.get(), data_, 50'000));
  }
  ExpectToLand(data_ + "theirs" + data_);
}

TEST_F(Coherence, AWriterThatTurnsToAppendingGoesOnAtTheEnd) {
  std::string end = "end";
  const iovec piece{end.data(), end.size()};
  EXPECT_EQ(pwritev2(WriteLeased().get(), &piece, 1, 0, RWF_APPEND), 3);
  EXPECT_TRUE(SameBytes(ReadFile(file_), data_ + end));
  const Fd file = WriteLeased();
  ASSERT_EQ(fcntl(file.get(), F_SETFL, O_APPEND), 0);
  ASSERT_TRUE(WriteInBlocks(file.get(), end));
  EXPECT_EQ(lseek(file.get(), 0, SEEK_CUR), std::ssize(data_) + 3);
}

TEST_F(Coherence, AppendsThatTheLibraryDoesNotSeeGoToTheEnd) {
  const std::string large = Noise(5'000'001, 1);
  {
    const Fd file = WriteLeased();
    EXPECT_TRUE(AppendUnseen(file, "one"));
    EXPECT_EQ(Asynchronously(IOCB_CMD_PWRITE, file, large, RWF_APPEND), std::ssize(large));
    WriteAt(file, data_.size() + 3 + large.size(), data_);
    EXPECT_TRUE(AppendUnseen(file, "two", -1));
    EXPECT_TRUE(WriteInBlocks(file.get(), "three"));
    EXPECT_EQ(Stat(file_).st_size, (2 * data_.size()) + large.size() + 11);
    EXPECT_TRUE(AppendUnseen(file, "four"));
  }
  EXPECT_GT(WrittenBytes(), 0);
  ExpectToLand(data_ + "one" + large + data_ + "twothreefour");
}

TEST_F(Coherence, AnAppendAfterAMappingHasReadAheadGoesToTheEnd) {
  {
    const Fd file = WriteLeased(O_RDWR);
    void* mapping = mmap(nullptr, data_.size(), PROT_READ, MAP_PRIVATE, file.get(), 0);
    ASSERT_NE(mapping, MAP_FAILED);
    EXPECT_TRUE(SameBytes({static_cast<char*>(mapping), data_.size()}, data_));
    munmap(mapping, data_.size());
    EXPECT_TRUE(AppendUnseen(file, "end"));
  }
  ExpectToLand(data_ + "end");
}

TEST_F(Coherence, AnAppendAfterASendfileBeyondTheEndGoesToTheEnd) {
  {
    const Fd file = WriteLeased(O_RDWR);
    off_t beyond = 100 * kMiB;
    EXPECT_EQ(sendfile(OpenPath("/dev/null", O_WRONLY).get(), file.get(), &beyond, kMiB), 0);
    ASSERT_EQ(syscall(SYS_fcntl, file.get(), F_SETFL, O_APPEND), 0);
    EXPECT_TRUE(WriteInBlocks(file.get(), "end"));
  }
  ExpectToLand(data_ + "end");
}

TEST_F(Coherence, AWriteWhereALeaseEndsIsNoAppend) {
  for (const size_t offset : {3 * kMiB, 4 * kMiB, 5 * kMiB, 6 * kMiB}) {
    ASSERT_EQ(syscall(SYS_pwrite64, WriteLeased().get(), "far", 3, offset), 3);
    EXPECT_TRUE(SameBytes(ReadFile(file_), data_ + std::string(offset - data_.size(), '\0') + "far"));
  }
}

TEST_F(Coherence, FionreadCountsWhatWasWritten) {
  const Fd file = WriteLeased(O_RDWR);
  ASSERT_EQ(lseek(file.get(), 100, SEEK_SET), 100);
  int unread = 0;
  ASSERT_EQ(ioctl(file.get(), FIONREAD, &unread), 0);
  EXPECT_EQ(unread, data_.size() - 100);
}

TEST_F(Coherence, SeekingToTheEndIsNeverAheadOfABusyWriter) {
  const Fd file = OpenPath(file_, O_RDWR | O_CREAT);
  Forked writer([&] {
    const int fd = open(file_.c_str(), O_WRONLY | O_CLOEXEC);
    return std::ranges::all_of(std::views::iota(0, 16),
                               [&](int) { return WriteInBlocks(fd, data_, 150'000); });
  });
  for (off_t end = 0; end < 16 * std::ssize(data_);) {
    end = lseek(file.get(), 0, SEEK_END);
    ASSERT_LE(end, Stat(file_).st_size);
  }
  EXPECT_EQ(writer.Wait(), 0);
}

TEST_F(Coherence, SendfileIsWholeWhileAnotherProcessChangesAttributes) {
  constexpr size_t kSize = 140'000;
  WriteFile(file_, "");
  const Fd sink = OpenPath("/dev/null", O_WRONLY);
  const Forked other([&] {
    const Path name = mount_ / "link";
    while (chmod(file_.c_str(), 0644) == 0 && link(file_.c_str(), name.c_str()) == 0) unlink(name.c_str());
    return false;
  });
  for (int turn = 0; turn < 1000; ++turn) {
    const Fd file = OpenPath(file_, O_RDWR | O_TRUNC);
    ASSERT_EQ(write(file.get(), data_.data(), kSize), kSize);
    off_t offset = 0;
    ASSERT_EQ(sendfile(sink.get(), file.get(), &offset, kSize), kSize) << turn;
  }
}

TEST_F(Coherence, ATruncationCutsWhatWasWritten) {
  {
    const Fd file = WriteLeased();
    std::ignore = Printed("truncate -s 10 file");
    ASSERT_TRUE(WriteInBlocks(file.get(), data_));
  }
  ExpectToLand(data_.substr(0, 10) + std::string(data_.size() - 10, '\0') + data_);
}

TEST_F(Coherence, AReaderSeesOverwritesAndTruncations) {
  WriteFile(file_, data_);
  const Fd file = OpenPath(file_, O_RDONLY);
  const auto read_again = [&] { return lseek(file.get(), 0, SEEK_SET) == 0 ? ReadInBlocks(file.get()) : ""; };
  EXPECT_TRUE(SameBytes(read_again(), data_));
  EXPECT_GT(ReadBytes(), 0);
  std::ignore = Printed("printf new | dd of=file conv=notrunc");
  EXPECT_TRUE(SameBytes(read_again(), "new" + data_.substr(3)));
  ASSERT_EQ(truncate(file_.c_str(), 1'500'000), 0);
  EXPECT_TRUE(SameBytes(read_again(), "new" + data_.substr(3, 1'499'997)));
}

TEST_F(Coherence, AReaderIsRightWhileItsBucketsGoToOtherFiles) {
  WriteFile(file_, data_);
  const Fd file = OpenPath(file_, O_RDONLY);
  Process flood({"dd", "if=/dev/zero", "of=" + (mount_ / "flood").string(), "bs=1M", "count=400"});
  while (flood.Running()) ASSERT_TRUE(SameBytes(ReadAt(file, 0, data_.size()), data_));
  EXPECT_TRUE(Succeeded(flood.Wait()));
  EXPECT_GT(ReadBytes(), 0);
}

TEST_F(Coherence, AFileIsNoOlderThanOneWrittenBefore) {
  const Fd file = WriteLeased();
  WriteFile(mount_ / "before", "x");
  ASSERT_TRUE(WriteInBlocks(file.get(), "last"));
  WriteFile(mount_ / "after", "x");
  const auto mtime = [&](const char* name) { return Timestamp::From(Stat(mount_ / name).st_mtim); };
  EXPECT_LE(mtime("before"), mtime("file"));
  EXPECT_LE(mtime("file"), mtime("after"));
}

TEST_F(Coherence, RanksWriteTheirOwnRangesOfOneFile) {
  constexpr size_t kRanks = 4;
  constexpr size_t kShare = 1'300'000;
  const std::string wanted = Noise(4 * kRanks * kShare);
  WriteFile(file_, "");
  std::list<Forked> ranks;
  for (size_t rank = 0; rank < kRanks; ++rank) {
    ranks.emplace_back([&] {
      const int fd = open(file_.c_str(), O_RDWR | O_CLOEXEC);
      bool done = true;
      for (size_t at = rank * kShare; at < wanted.size(); at += kRanks * kShare) {
        done = done && lseek(fd, static_cast<off_t>(at), SEEK_SET) >= 0 &&
               WriteInBlocks(fd, std::string_view(wanted).substr(at, kShare), 10'000);
      }
      return done;
    });
  }
  for (Forked& rank : ranks) EXPECT_EQ(rank.Wait(), 0);
  EXPECT_GT(WrittenBytes(), wanted.size() / 2);
  ExpectToLand(wanted);
}

}  // namespace
}  // namespace tierfs::test

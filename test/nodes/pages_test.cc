// What goes through the kernels' pages: mappings, sendfile, splice and copy_file_range.

#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

#include <array>
#include <barrier>

#include "test/nodes/locks.h"
#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

class SharedMapping {
 public:
  SharedMapping(const Path& path, int flags) : file(OpenPath(path, flags)), size_(Stat(file).st_size) {
    const int protection = PROT_READ | (flags == O_RDWR ? PROT_WRITE : 0);
    data_ = static_cast<char*>(mmap(nullptr, size_, protection, MAP_SHARED, file.get(), 0));
    if (data_ == MAP_FAILED) ThrowErrno("mmap");
  }
  SharedMapping(const SharedMapping&) = delete;
  SharedMapping& operator=(const SharedMapping&) = delete;
  ~SharedMapping() { munmap(data_, size_); }

  [[nodiscard]] std::string bytes() const { return {data_, size_}; }
  void Store(size_t offset, std::string_view data) { std::ranges::copy(data, data_ + offset); }
  void Sync() { ASSERT_EQ(ErrnoOf(msync(data_, size_, MS_SYNC)), 0); }

  const Fd file;

 private:
  size_t size_;
  char* data_ = nullptr;
};

// As doubles do, most of its bytes leave zeros as they were.
std::string Sparse(size_t size) {
  std::string data = Noise(size);
  for (size_t at = 0; at < size; ++at) data[at] = at % 8 < 6 ? '\0' : static_cast<char>(data[at] | 1);
  return data;
}

using NodesPages = NodesTest;

TEST_F(NodesPages, CopiesInTheKernelSeeOtherNodesChanges) {
  constexpr size_t kMost = 60'000;  // A pipe holds it.
  using Copy = std::function<std::string(const Fd&)>;
  const auto through_pipe = [](const std::function<ssize_t(int from, int to, off_t*)>& move) -> Copy {
    return [move](const Fd& file) {
      std::array<int, 2> ends{};
      if (pipe2(ends.data(), O_CLOEXEC) != 0) ThrowErrno("pipe");
      const Fd outlet(ends[0]);
      off_t offset = 0;
      for (const Fd inlet(ends[1]); move(file.get(), inlet.get(), &offset) > 0;) continue;
      std::string bytes(kMost, '\0');
      bytes.resize(read(outlet.get(), bytes.data(), kMost));
      return bytes;
    };
  };
  const std::map<std::string, Copy> ways{
      {"sendfile", through_pipe([](int from, int to, off_t* at) { return sendfile(to, from, at, kMost); })},
      {"splice",
       through_pipe([](int from, int to, off_t* at) { return splice(from, at, to, nullptr, kMost, 0); })},
      {"copy_file_range", [&](const Fd& file) {
         const Fd copy = OpenPath(Node(1) / "copy", O_RDWR | O_CREAT | O_TRUNC);
         for (off_t at = 0; copy_file_range(file.get(), &at, copy.get(), nullptr, kMost, 0) > 0;) continue;
         return ReadAt(copy, 0, kMost);
       }}};
  Mount();
  for (const auto& [way, copy] : ways) {
    SCOPED_TRACE(way);
    WriteFile(Node(0) / way, "");
    const Fd reader = OpenPath(Node(1) / way, way == "splice" ? O_RDWR : O_RDONLY);
    std::string data;
    const auto write = [&](int rank, size_t offset, const std::string& bytes) {
      WriteAt(OpenPath(Node(rank) / way, O_WRONLY), offset, bytes);
      data.replace(offset, bytes.size(), bytes);
      EXPECT_TRUE(SameBytes(copy(reader), data));
    };
    write(0, 0, "first");
    write(2, 5, Noise(20'000));
    write(0, 9'000, "changed");
    for (const size_t size : {5'000, 30'000}) {
      resize_file(Node(2) / way, size);
      data.resize(size);
      EXPECT_TRUE(SameBytes(copy(reader), data));
    }
    ASSERT_EQ(posix_fallocate(OpenPath(Node(2) / way, O_WRONLY).get(), 0, 40'000), 0);
    data.resize(40'000);
    EXPECT_TRUE(SameBytes(copy(reader), data));
  }
}

TEST_F(NodesPages, AMappingFollowsOtherNodesWrites) {
  std::string data = Noise(50'000);
  WriteFile(store_ / "f", data);
  Mount();
  const SharedMapping reader(Node(1) / "f", O_RDONLY);
  SharedMapping writer(Node(2) / "f", O_RDWR);
  EXPECT_TRUE(SameBytes(reader.bytes(), data));
  writer.Store(100, "mapped");
  writer.Sync();
  EXPECT_TRUE(SameBytes(reader.bytes(), data.replace(100, 6, "mapped")));
  // Beside bytes that the mapping has changed and not yet written back.
  writer.Store(200, "dirty");
  WriteAt(OpenPath(Node(0) / "f", O_WRONLY), 300, "plain");
  EXPECT_TRUE(SameBytes(writer.bytes(), data.replace(200, 5, "dirty").replace(300, 5, "plain")));
  writer.Sync();
  EXPECT_TRUE(SameBytes(reader.bytes(), data));
}

TEST_F(NodesPages, MappingsOnAllNodesFillOneArray) {
  Mount();
  // Slices, rows that share pages, and single elements.
  for (const size_t record_bytes : {700'003, 1000, 8}) {
    const std::string name = std::to_string(record_bytes);
    const std::string data = Sparse(std::min<size_t>(kNodes * 700'003, 60 * record_bytes));
    WriteFile(Node(0) / name, "");
    resize_file(Node(0) / name, data.size());
    std::barrier together(kNodes);
    InParallel(kNodes, [&](int rank) {
      SharedMapping array(Node(rank) / name, O_RDWR);
      for (size_t at = rank * record_bytes; at < data.size(); at += kNodes * record_bytes)
        array.Store(at, std::string_view(data).substr(at, record_bytes));
      together.arrive_and_wait();
      array.Sync();
      together.arrive_and_wait();
      EXPECT_TRUE(SameBytes(array.bytes(), data)) << name << " on rank " << rank;
    });
    ExpectEveryNodeReads(name, data);
    ASSERT_TRUE(Succeeded(Tierfs({"flush", Node(0)})));
    EXPECT_TRUE(Holds(store_ / name, data));
  }
  EXPECT_TRUE(Eventually([&] { return Status().at("dirty_bytes") == 0; }));
  Unmount();
}

TEST_F(NodesPages, NodesTruncateAtOnceWhileTheirPagesAreDirty) {
  Mount();
  WriteFile(Node(0) / "f", std::string(20'000, '.'));
  std::barrier together(kNodes);
  InParallel(kNodes, [&](int rank) {
    SharedMapping page(Node(rank) / "f", O_RDWR);
    together.arrive_and_wait();
    for (int turn = 0; turn < 50; ++turn) {
      page.Store((turn * kNodes) + rank, "x");
      EXPECT_EQ(ErrnoOf(ftruncate(page.file.get(), 1000 + (turn + rank) % 3)), 0);
    }
  });
  EXPECT_EQ(ReadFile(Node(0) / "f").substr(0, 151), std::string(150, 'x') + ".");
}

TEST_F(NodesPages, OneNodeAtATimeChangesAMappingUnderLocks) {
  Mount();
  WriteFile(Node(0) / "f", "old");
  std::optional<SharedMapping> first(std::in_place, Node(1) / "f", O_RDWR);
  const SharedMapping second(Node(2) / "f", O_RDWR);
  EXPECT_EQ(second.bytes(), "old");
  ASSERT_EQ(Lock(first->file, F_SETLK, LockRange(F_WRLCK)), 0);
  first->Store(0, "new");
  ASSERT_EQ(Lock(first->file, F_SETLK, LockRange(F_UNLCK)), 0);
  EXPECT_EQ(Lock(second.file, F_SETLKW, LockRange(F_RDLCK)), ENOLCK);
  // Whoever does not map it has no stale pages.
  const Fd plain = OpenPath(Node(0) / "f", O_RDONLY);
  EXPECT_EQ(Lock(plain, F_SETLK, LockRange(F_RDLCK)), 0);
  EXPECT_EQ(ReadAt(plain, 0, 9), "new");
  first.reset();
  EXPECT_TRUE(Eventually([&] { return Lock(second.file, F_SETLK, LockRange(F_RDLCK)) == 0; }));
  EXPECT_EQ(second.bytes(), "new");
}

TEST_F(NodesPages, ALateReaderSeesWhatWasStoredUnderALock) {
  Mount();
  WriteFile(Node(1) / "f", "old");
  SharedMapping mapping(Node(1) / "f", O_RDWR);
  const auto store = [&](std::string_view data) {
    ASSERT_EQ(Lock(mapping.file, F_SETLK, LockRange(F_WRLCK)), 0);
    mapping.Store(0, data);
    ASSERT_EQ(Lock(mapping.file, F_SETLK, LockRange(F_UNLCK)), 0);
  };
  store("new");
  const Fd reader = OpenPath(Node(2) / "f", O_RDONLY);
  EXPECT_EQ(ReadAt(reader, 0, 9), "new");
  store("end");
  EXPECT_EQ(ReadAt(reader, 0, 9), "end");
}

class NodesSqlite : public NodesTest {
 protected:
  void MakeDatabase(const std::string& mode) {
    Mount();
    ASSERT_TRUE(Succeeded(RunProgram(
        {"sqlite3", Node(0) / "db", "pragma journal_mode=" + mode, "create table t(who, padding)"})));
  }

  // Tries to commit so many rows in one connection, and returns how many it was told it had.
  [[nodiscard]] int Insert(int rank, int rows, const std::string& pragma) const {
    constexpr std::string_view kScript = R"py(
import sqlite3, sys
path, rows, pragma = sys.argv[1:]
done = 0
try:
    db = sqlite3.connect(path, timeout=60, isolation_level=None)
    db.execute("pragma " + pragma)
    for _ in range(int(rows)):
        db.execute("insert into t values (?, randomblob(3000))", [path])
        done += 1
    db.close()
except sqlite3.OperationalError as error:
    print(error, file=sys.stderr)
print(done))py";
    const Outcome outcome =
        RunProgram({"python3", "-c", std::string(kScript), Node(rank) / "db", std::to_string(rows), pragma});
    EXPECT_TRUE(Succeeded(outcome));
    return std::stoi(outcome.out);
  }

  void ExpectRows(int rows) const {
    const auto look = [](const Path& folder) {
      return RunProgram({"sqlite3", "-cmd", ".timeout 60000", folder / "db", "pragma integrity_check",
                         "select count(*) from t"})
          .out;
    };
    EXPECT_EQ(look(Node(2)), fmt::format("ok\n{}\n", rows));
    Unmount();
    EXPECT_EQ(look(store_), fmt::format("ok\n{}\n", rows));
  }
};

TEST_F(NodesSqlite, WalWorksOnOneNodeAndThenOnAnother) {
  MakeDatabase("wal");
  for (const int rank : {1, 2})
    InParallel(3, [&](int) { EXPECT_EQ(Insert(rank, 30, "synchronous=normal"), 30); });
  ExpectRows(180);
}

TEST_F(NodesSqlite, WalOnSeveralNodesKeepsEveryRowThatItCommits) {
  MakeDatabase("wal");
  std::atomic<int> committed = 0;
  for (const std::string pragma : {"synchronous=off", "synchronous=full"})
    InParallel(kNodes, [&](int rank) { committed += Insert(rank, 30, pragma); });
  EXPECT_GE(committed, 60);
  ExpectRows(committed);
}

TEST_F(NodesSqlite, AJournalWorksOnSeveralNodesThatMapTheDatabase) {
  MakeDatabase("delete");
  InParallel(kNodes, [&](int rank) { EXPECT_EQ(Insert(rank, 30, "mmap_size=10000000"), 30); });
  ExpectRows(90);
}

}  // namespace
}  // namespace tierfs::test

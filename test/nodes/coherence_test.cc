// What programs on several nodes see of each other's names and data.

#include <fmt/core.h>

#include <array>
#include <barrier>

#include "test/nodes/locks.h"
#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

using NodesCoherence = NodesTest;

TEST_F(NodesCoherence, NamesAndAttributesAreSeenAtOnce) {
  Mount(land_at_exit_);
  // Each look also fills the kernels' caches, with an answer that the next change makes wrong.
  const auto expect_names = [&](const Words& wanted) {
    for (int rank = 0; rank < kNodes; ++rank) {
      for (const char* name : {"a", "b", "dir"}) {
        EXPECT_EQ(exists(Node(rank) / name), std::ranges::count(wanted, name) == 1)
            << name << " on rank " << rank;
      }
      EXPECT_EQ(ListNames(Node(rank)), wanted) << "rank " << rank;
    }
  };
  for (int first = 0; first < kNodes; ++first) {
    SCOPED_TRACE(fmt::format("from rank {}", first));
    const auto node = [&](int step) { return Node((first + step) % kNodes); };
    expect_names({});
    WriteFile(node(0) / "a", "data");
    expect_names({"a"});
    rename(node(1) / "a", node(1) / "b");
    expect_names({"b"});
    ASSERT_EQ(ErrnoOf(chmod((node(2) / "b").c_str(), 0600)), 0);
    for (int rank = 0; rank < kNodes; ++rank) EXPECT_EQ(Stat(Node(rank) / "b").st_mode, S_IFREG | 0600);
    create_directory(node(2) / "dir");
    expect_names({"b", "dir"});
    rename(node(0) / "b", node(0) / "dir/b");
    expect_names({"dir"});
    ExpectEveryNodeReads("dir/b", "data");
    remove_all(node(1) / "dir");
  }
  expect_names({});
}

TEST_F(NodesCoherence, DataIsSeenAfterACloseAnFsyncOrAnUnlock) {
  const std::map<std::string, std::function<int(Fd&)>> ways{
      {"close", [](Fd& file) { return ErrnoOf(close(file.Release())); }},
      {"fsync", [](Fd& file) { return ErrnoOf(fsync(file.get())); }},
      {"unlock", [](Fd& file) { return Lock(file, F_SETLK, LockRange(F_UNLCK)); }}};
  Mount(land_at_exit_);
  for (const auto& [way, publish] : ways) {
    for (int rank = 0; rank < kNodes; ++rank) {
      const std::string name = fmt::format("{}-on-{}", way, rank);
      SCOPED_TRACE(name);
      std::string data = Noise(100'000);
      WriteFile(Node(rank) / name, data);
      const Fd reader = OpenPath(Node((rank + 1) % kNodes) / name, O_RDONLY);
      EXPECT_TRUE(SameBytes(ReadAt(reader, 0, kMiB), data));

      Fd writer = OpenPath(Node(rank) / name, O_RDWR);
      ASSERT_EQ(way == "unlock" ? Lock(writer, F_SETLK, LockRange(F_WRLCK)) : 0, 0);
      data.replace(50'001, std::string::npos, Noise(120'000, 1));
      WriteAt(writer, 50'001, data.substr(50'001));
      ASSERT_EQ(publish(writer), 0);
      EXPECT_TRUE(SameBytes(ReadAt(reader, 0, kMiB), data));
      EXPECT_EQ(Stat(reader).st_size, data.size());
      EXPECT_TRUE(Holds(Node((rank + 2) % kNodes) / name, data));
    }
  }
}

TEST_F(NodesCoherence, TheLastNodeToRewriteAFileWins) {
  Mount();
  std::string data;
  for (int turn = 0; turn < 2 * kNodes; ++turn) {
    data = Noise(turn % 2 == 0 ? 1'200'000 : 5'000, turn);
    WriteFile(Node(turn % kNodes) / "f", data);
    ExpectEveryNodeReads("f", data);
  }
  Unmount();
  EXPECT_TRUE(Holds(store_ / "f", data));
}

TEST_F(NodesCoherence, DisjointRangesSurviveAtAnyAlignment) {
  const auto data_for = [](size_t record_bytes) { return Noise(std::min(300 * record_bytes, 4 * kMiB + 1)); };
  const std::array<size_t, 4> sizes{1, 4095, 47'008, kMiB + 1};
  Mount(land_at_exit_);
  for (const size_t record_bytes : sizes) {
    const std::string name = std::to_string(record_bytes);
    InParallel(kNodes, [&](int rank) {
      Fd file = OpenPath(Node(rank) / name, O_RDWR | O_CREAT);
      WriteShare(file, rank, data_for(record_bytes), record_bytes);
      Close(file);
    });
    ExpectEveryNodeReads(name, data_for(record_bytes));
  }
  EXPECT_THAT(ListNames(store_), IsEmpty());
  Unmount();
  for (const size_t record_bytes : sizes)
    EXPECT_TRUE(Holds(store_ / std::to_string(record_bytes), data_for(record_bytes)));
}

// A node that wrote back whole pages from its cache would undo the others' bytes here.
TEST_F(NodesCoherence, NodesPatchThePagesThatAllHaveCached) {
  WriteFile(store_ / "f", Noise(60'000, 1));
  Mount();
  std::vector<Fd> files;
  for (int rank = 0; rank < kNodes; ++rank) {
    files.push_back(OpenPath(Node(rank) / "f", O_RDWR));
    EXPECT_TRUE(SameBytes(ReadAt(files.back(), 0, kMiB), Noise(60'000, 1)));
  }
  const std::string data = Noise(60'000, 2);
  for (int rank = 0; rank < kNodes; ++rank) WriteShare(files[rank], rank, data, 333);
  for (Fd& file : files) Close(file);
  ExpectEveryNodeReads("f", data);
  Unmount();
  EXPECT_TRUE(Holds(store_ / "f", data));
}

TEST_F(NodesCoherence, OneExclusiveCreateWins) {
  Mount();
  std::vector<std::array<int, kNodes>> errors(50);
  std::barrier together(kNodes);
  InParallel(kNodes, [&](int rank) {
    for (size_t turn = 0; turn < errors.size(); ++turn) {
      const Path path = Node(rank) / std::to_string(turn);
      together.arrive_and_wait();
      const Fd file(open(path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644));
      errors[turn][rank] = ErrnoOf(file.get());
    }
  });
  EXPECT_THAT(errors, testing::Each(testing::UnorderedElementsAre(0, EEXIST, EEXIST)));
}

TEST_F(NodesCoherence, AppendsFromAllNodesAreNeitherLostNorTorn) {
  constexpr int kWriters = 2 * kNodes;
  constexpr int kRecords = 100;
  // Writer N's records are made of the Nth letter, and some are longer than a page.
  const auto record = [](int writer, int turn) {
    return std::string(1 + turn * 613 % 5000, static_cast<char>('a' + writer)) + std::to_string(turn) + "\n";
  };
  Mount();
  InParallel(kWriters, [&](int writer) {
    Fd file = OpenPath(Node(writer % kNodes) / "log", O_WRONLY | O_CREAT | O_APPEND);
    for (int turn = 0; turn < kRecords; ++turn) {
      const std::string line = record(writer, turn);
      ASSERT_EQ(write(file.get(), line.data(), line.size()), std::ssize(line));
    }
    Close(file);
  });

  const std::string log = ReadFile(Node(0) / "log");
  std::array<int, kWriters> seen{};
  for (size_t at = 0; at < log.size();) {
    const int writer = log[at] - 'a';
    ASSERT_TRUE(writer >= 0 && writer < kWriters) << "no record starts at " << at;
    const std::string wanted = record(writer, seen[writer]++);
    ASSERT_TRUE(SameBytes(log.substr(at, wanted.size()), wanted)) << "in the record at " << at;
    at += wanted.size();
  }
  EXPECT_THAT(seen, testing::Each(kRecords));
  ExpectEveryNodeReads("log", log);
  Unmount();
  EXPECT_TRUE(Holds(store_ / "log", log));
}

}  // namespace
}  // namespace tierfs::test

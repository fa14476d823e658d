// What programs on several nodes see of each other: names, data and locks, then a model and MPI jobs.

#include <fmt/core.h>
#include <sys/file.h>
#include <sys/wait.h>

#include <array>
#include <atomic>
#include <barrier>
#include <csignal>
#include <future>
#include <nlohmann/json.hpp>

#include "base/text.h"
#include "test/fs/reference/model_run.h"
#include "test/fs/reference/scattered_driver.h"
#include "test/fs/reference/syscall_driver.h"
#include "test/nodes/mpi_io_job/pattern.h"
#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::IsEmpty;

struct flock Range(int type, off_t start = 0, off_t length = 0) {
  return {.l_type = static_cast<int16_t>(type), .l_whence = SEEK_SET, .l_start = start, .l_len = length};
}

// These return the errno. One process is a different owner on each mount, as processes on two nodes are.
int Lock(const Fd& file, int command, struct flock range) {
  return ErrnoOf(fcntl(file.get(), command, &range));
}
int Flock(const Fd& file, int operation) { return ErrnoOf(flock(file.get(), operation)); }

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
      {"unlock", [](Fd& file) { return Lock(file, F_SETLK, Range(F_UNLCK)); }}};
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
      ASSERT_EQ(way == "unlock" ? Lock(writer, F_SETLK, Range(F_WRLCK)) : 0, 0);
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

// Another process, which holds both kinds of lock on a file until it is killed at destruction.
class LockHolder {
 public:
  explicit LockHolder(const Path& path) : pid_(fork()) {
    if (pid_ < 0) ThrowErrno("fork");
    if (pid_ != 0) return;
    const Fd file(open(path.c_str(), O_RDWR));
    if (Lock(file, F_SETLKW, Range(F_WRLCK)) == 0 && Flock(file, LOCK_EX) == 0) raise(SIGSTOP);
    _exit(EXIT_FAILURE);
  }
  LockHolder(const LockHolder&) = delete;
  LockHolder& operator=(const LockHolder&) = delete;
  ~LockHolder() {
    kill(pid_, SIGKILL);
    waitpid(pid_, nullptr, 0);
  }

  [[nodiscard]] bool GetsTheLocks() const {
    siginfo_t child{};
    return waitid(P_PID, pid_, &child, WSTOPPED | WEXITED | WNOWAIT) == 0 && child.si_code == CLD_STOPPED;
  }

 private:
  const pid_t pid_;
};

class NodesLocks : public NodesTest {
 protected:
  void SetUp() override {
    Mount();
    WriteFile(Node(0) / "f", Counter(0));
  }

  static std::string Counter(int value) { return fmt::format("{:8}", value); }
  [[nodiscard]] Fd Open(int rank) const { return OpenPath(Node(rank % kNodes) / "f", O_RDWR); }

  // `set` takes the lock or gives it up.
  void ExpectExactCount(int workers, const std::function<int(const Fd&, bool locked)>& set) const {
    constexpr int kIncrements = 50;
    InParallel(workers, [&](int worker) {
      const Fd file = Open(worker);
      for (int turn = 0; turn < kIncrements; ++turn) {
        ASSERT_EQ(set(file, true), 0);
        WriteAt(file, 0, Counter(std::stoi(ReadAt(file, 0, 8)) + 1));
        ASSERT_EQ(set(file, false), 0);
      }
    });
    ExpectEveryNodeReads("f", Counter(workers * kIncrements));
  }
};

TEST_F(NodesLocks, RangesConflictAcrossNodesAndAreReported) {
  const std::array<Fd, kNodes> files{Open(0), Open(1), Open(2)};
  ASSERT_EQ(Lock(files[1], F_SETLK, Range(F_WRLCK, 100, 50)), 0);
  for (const int rank : {0, 2}) {
    struct flock found = Range(F_RDLCK);
    ASSERT_EQ(ErrnoOf(fcntl(files[rank].get(), F_GETLK, &found)), 0);
    EXPECT_EQ(std::tuple(found.l_type, found.l_start, found.l_len), std::tuple(F_WRLCK, 100, 50));
    EXPECT_EQ(Lock(files[rank], F_SETLK, Range(F_RDLCK, 149, 1)), EAGAIN);
    EXPECT_EQ(Lock(files[rank], F_SETLK, Range(F_RDLCK, 0, 100)), 0);
  }
  EXPECT_EQ(Lock(files[1], F_SETLK, Range(F_WRLCK, 99, 1)), EAGAIN);

  ASSERT_EQ(Lock(files[1], F_SETLK, Range(F_UNLCK, 120, 10)), 0);
  struct flock gap = Range(F_WRLCK, 120, 10);
  ASSERT_EQ(ErrnoOf(fcntl(files[2].get(), F_GETLK, &gap)), 0);
  EXPECT_EQ(gap.l_type, F_UNLCK);
  EXPECT_EQ(Lock(files[2], F_SETLK, Range(F_WRLCK, 120, 11)), EAGAIN);
  EXPECT_EQ(Lock(files[2], F_SETLK, Range(F_WRLCK, 120, 10)), 0);
}

TEST_F(NodesLocks, AWaiterGetsTheLockAtAnUnlockOrAClose) {
  for (const bool by_closing : {false, true}) {
    const Fd holder = Open(1);
    const Fd waiter = Open(2);
    ASSERT_EQ(Lock(holder, F_SETLK, Range(F_WRLCK)), 0);
    auto waiting = std::async(std::launch::async, [&] { return Lock(waiter, F_SETLKW, Range(F_WRLCK)); });
    EXPECT_EQ(waiting.wait_for(200ms), std::future_status::timeout);
    if (by_closing) {
      Fd another = Open(1);  // Closing any descriptor of a file ends a process's locks on it.
      Close(another);
    } else {
      EXPECT_EQ(Lock(holder, F_SETLK, Range(F_UNLCK)), 0);
    }
    EXPECT_EQ(waiting.get(), 0);
    EXPECT_EQ(Lock(holder, F_SETLK, Range(F_RDLCK)), EAGAIN);
  }
}

TEST_F(NodesLocks, ASignalEndsAWaitAndLeavesNoLock) {
  const std::array<Fd, kNodes> files{Open(0), Open(1), Open(2)};
  ASSERT_EQ(Lock(files[0], F_SETLK, Range(F_WRLCK)), 0);
  struct sigaction interrupting{};
  struct sigaction before{};
  interrupting.sa_handler = [](int) {};
  ASSERT_EQ(sigaction(SIGUSR1, &interrupting, &before), 0);

  std::atomic<int> error = -1;
  std::thread waiter([&] { error = Lock(files[1], F_SETLKW, Range(F_WRLCK)); });
  EXPECT_TRUE(Eventually([&] {
    std::this_thread::sleep_for(100ms);
    pthread_kill(waiter.native_handle(), SIGUSR1);
    return error >= 0;
  }));
  EXPECT_EQ(Lock(files[0], F_SETLK, Range(F_UNLCK)), 0);
  waiter.join();
  sigaction(SIGUSR1, &before, nullptr);
  EXPECT_EQ(error, EINTR);
  EXPECT_EQ(Lock(files[2], F_SETLK, Range(F_WRLCK)), 0);
}

TEST_F(NodesLocks, ADeadProcessHoldsNothing) {
  std::optional<LockHolder> holder(std::in_place, Node(1) / "f");
  ASSERT_TRUE(holder->GetsTheLocks());
  const Fd file = Open(2);
  EXPECT_EQ(Lock(file, F_SETLK, Range(F_RDLCK)), EAGAIN);
  EXPECT_EQ(Flock(file, LOCK_SH | LOCK_NB), EWOULDBLOCK);
  holder.reset();
  EXPECT_EQ(Lock(file, F_SETLKW, Range(F_WRLCK)), 0);
  EXPECT_EQ(Flock(file, LOCK_EX), 0);
}

TEST_F(NodesLocks, FlockHoldsAcrossNodesAndApartFromRanges) {
  std::array<Fd, kNodes> files{Open(0), Open(1), Open(2)};
  ASSERT_EQ(Flock(files[0], LOCK_SH | LOCK_NB), 0);
  ASSERT_EQ(Flock(files[1], LOCK_SH | LOCK_NB), 0);
  EXPECT_EQ(Flock(files[2], LOCK_EX | LOCK_NB), EWOULDBLOCK);
  EXPECT_EQ(Lock(files[2], F_SETLK, Range(F_WRLCK)), 0);

  auto waiting = std::async(std::launch::async, [&] { return Flock(files[2], LOCK_EX); });
  EXPECT_EQ(Flock(files[0], LOCK_UN), 0);
  EXPECT_EQ(waiting.wait_for(200ms), std::future_status::timeout);
  Close(files[1]);
  EXPECT_EQ(waiting.get(), 0);
  EXPECT_EQ(Flock(files[0], LOCK_SH | LOCK_NB), EWOULDBLOCK);
}

TEST_F(NodesLocks, ProcessLocksGuardACounter) {
  ExpectExactCount(kNodes, [](const Fd& file, bool locked) {
    return Lock(file, F_SETLKW, Range(locked ? F_WRLCK : F_UNLCK));
  });
}

TEST_F(NodesLocks, OpenFileLocksGuardACounter) {
  ExpectExactCount(2 * kNodes, [](const Fd& file, bool locked) {
    return Lock(file, F_OFD_SETLKW, Range(locked ? F_WRLCK : F_UNLCK));
  });
}

TEST_F(NodesLocks, FlockGuardsACounter) {
  ExpectExactCount(2 * kNodes,
                   [](const Fd& file, bool locked) { return Flock(file, locked ? LOCK_EX : LOCK_UN); });
}

// Any lock call publishes, and a SyscallDriver's handles are descriptors.
Result<> PublishByUnlocking(size_t /*node*/, Handle file) {
  struct flock all = Range(F_UNLCK);
  if (fcntl(file, F_OFD_SETLK, &all) != 0) return Errno("unlock");
  return {};
}

// Plays random operations on the model and on random nodes, and compares all that they answer.
class NodesModel : public NodesTest, public testing::WithParamInterface<uint64_t> {
 protected:
  static constexpr uint64_t kStepsBetweenComparisons = 50;

  Result<> Play(uint64_t steps) {
    std::array<SyscallDriver, kNodes> nodes{SyscallDriver(Node(0)), SyscallDriver(Node(1)),
                                            SyscallDriver(Node(2))};
    std::vector<Driver*> drivers(kNodes);
    std::ranges::transform(nodes, drivers.begin(), [](Driver& node) { return &node; });
    ScatteredDriver scattered(drivers, PublishByUnlocking, GetParam());
    Player player(scattered);
    Generator generator(GetParam(), {.segment_bytes = kMiB, .whole_system = false}, model_, model_player_);
    for (uint64_t step = 1; step <= steps; ++step) {
      const Operation operation = generator.Next();
      const Result<std::string> wanted = model_player_.Play(operation);
      const Result<std::string> got = player.Play(operation);
      log_ += Describe(operation) + "  (on" + scattered.TakeRoute() + ")\n";
      if (got.code() != wanted.code()) return Explained(EPROTO, Answer(got) + ", not " + Answer(wanted));
      if (got.ok() && *got != *wanted) return Explained(EPROTO, "read " + ByteDifference(*wanted, *got));
      // The kernel keeps the mtime of an open file to itself.
      if (step % kStepsBetweenComparisons == 0) TRY(CompareNodes({.times = !player.AnyOpen()}));
    }
    TRY(player.CloseAll());
    TRY(model_player_.CloseAll());
    return CompareNodes({});
  }

  Result<> Compare(const Path& top, Comparing comparing) {
    SyscallDriver files(top);
    return ExpectSame(top.filename(), TRY(ReadTree(model_)), TRY(ReadTree(files)), comparing);
  }

  std::string log_;

 private:
  static std::string Answer(const Result<std::string>& answer) {
    return answer.ok() ? "success" : Quoted(answer.error().Message());
  }

  Result<> CompareNodes(Comparing comparing) {
    for (int rank = 0; rank < kNodes; ++rank) TRY(Compare(Node(rank), comparing));
    return {};
  }

  Model model_;
  Player model_player_{model_};
};

TEST_P(NodesModel, EveryNodeAnswersAndAllLandsAsTheModelDoes) {
  const std::array<std::string, 4> triggers{"write", "periodic", "exit", "close"};
  ASSERT_EQ(ErrnoOf(chmod(store_.c_str(), Model().Stat("")->st_mode & ALLPERMS)), 0);
  UseRamTiers("2M");  // So that nodes borrow, and wait for room.
  Mount({"--flush", triggers[GetParam() % triggers.size()], "--flush-interval", "20ms"});
  Result<> result = Play(NumberFromEnvironment("TIERFS_TEST_STEPS", 200));
  if (result.ok()) {
    EXPECT_EQ(Status().at("errors").dump(), "[]");
    Unmount(static_cast<int>(GetParam() % kNodes));
    result = Compare(store_, {});
  }
  EXPECT_TRUE(result.ok()) << log_ << "failed with TIERFS_TEST_SEED=" << GetParam() << ": "
                           << result.error().Message();
}

INSTANTIATE_TEST_SUITE_P(Seeded, NodesModel, testing::ValuesIn(Seeds(4)), testing::PrintToStringParamName());

// The parameter is one of Open MPI's two implementations of MPI-IO.
class NodesMpiIo : public NodesTest, public testing::WithParamInterface<std::string> {};

TEST_P(NodesMpiIo, AJobReadsWhatItsOtherRanksWrote) {
  Mount();
  ASSERT_TRUE(Succeeded(RunProgram({"mpirun", "-np", std::to_string(kNodes), "--oversubscribe", "--mca", "io",
                                    GetParam(), BuiltProgram("mpi_io_job"), disk_ / "node{rank}"})));
  const std::string matrix = ReadFile(Node(1) / "matrix.h5");
  Unmount();
  for (const std::string& calls : Words{"independent", "collective"}) {
    EXPECT_TRUE(
        Holds(store_ / ("records-" + calls), JobPattern(0, kNodes * kJobRecordsEach * kJobRecordBytes)));
    EXPECT_TRUE(
        Holds(store_ / ("stripes-" + calls), JobPattern(0, kNodes * kJobStripesEach * kJobStripeBytes)));
  }
  EXPECT_TRUE(Holds(store_ / "matrix.h5", matrix));
}

INSTANTIATE_TEST_SUITE_P(Through, NodesMpiIo, testing::Values("romio321", "ompio"),
                         [](const auto& each) { return each.param; });

// Each rank has a network namespace, with a wire to a bridge. The bridge and mpirun have one too, so the
// machine's own network is never touched, and the addresses (RFC 5737's) lead nowhere else.
class NodesNetwork : public NodesTest {
 protected:
  ~NodesNetwork() override {
    for (const std::string& name : made_) RunProgram({"ip", "netns", "delete", name});
  }

  void SetUp() override {
    const Outcome possible = RunShell("ip netns add " + hub_, {});
    if (!Succeeded(possible)) GTEST_SKIP() << "Network namespaces need root and iproute2: " << possible.err;
    made_.push_back(hub_);
    const Outcome bridged = RunShell(R"sh(
        ip -n $HUB link set lo up
        ip -n $HUB link add switch type bridge
        ip -n $HUB link add spare type veth  # Only to learn whether the kernel can.
        ip -n $HUB address add 192.0.2.254/24 dev switch
        ip -n $HUB link set switch up)sh",
                                     {}, {"HUB=" + hub_});
    if (!Succeeded(bridged)) GTEST_SKIP() << "The kernel has no bridge or veth devices: " << bridged.err;
    for (int rank = 0; rank < kNodes; ++rank) ASSERT_TRUE(Succeeded(Connect(rank)));

    WriteFile(disk_ / "enter", "exec nsenter --net=/run/netns/" + prefix_ + "$OMPI_COMM_WORLD_RANK \"$@\"\n");
    // The ranks reach mpirun over TCP too, and by default it listens only on its own loopback.
    launcher_ = fmt::format(
        "nsenter --net=/run/netns/{} env PMIX_MCA_ptl_tcp_remote_connections=1 "
        "PMIX_MCA_ptl_tcp_if_include=switch "
        "{} --mca pml ob1 --mca btl tcp,self --mca btl_tcp_if_include wire sh {}",
        hub_, Mpirun(kNodes), ShellQuote((disk_ / "enter").native()));
  }

  // `direction` is "tx" or "rx".
  [[nodiscard]] uint64_t WireBytes(int rank, const std::string& direction) const {
    const Outcome link =
        RunProgram({"ip", "-n", NamespaceOf(rank), "-json", "-stats", "link", "show", "wire"});
    return nlohmann::json::parse(link.out).at(0).at("stats64").at(direction).at("bytes");
  }

 private:
  [[nodiscard]] std::string NamespaceOf(int rank) const { return prefix_ + std::to_string(rank); }

  Outcome Connect(int rank) {
    Outcome added = RunProgram({"ip", "netns", "add", NamespaceOf(rank)});
    if (!Succeeded(added)) return added;
    made_.push_back(NamespaceOf(rank));
    return RunShell(R"sh(
        ip -n $HUB link add port$RANK type veth peer name wire netns $NODE
        ip -n $HUB link set port$RANK master switch up
        ip -n $NODE address add 192.0.2.$((RANK + 1))/24 dev wire
        ip -n $NODE link set wire up
        ip -n $NODE link set lo up)sh",
                    {}, {"HUB=" + hub_, "NODE=" + NamespaceOf(rank), fmt::format("RANK={}", rank)});
  }

  const std::string prefix_ = disk_.path().filename().native() + "-";
  const std::string hub_ = prefix_ + "hub";
  Words made_;
};

TEST_F(NodesNetwork, NodesThatShareOnlyWiresShareFilesAndTiers) {
  Mount(land_at_exit_);
  const std::string data = Noise(6 * kMiB);
  WriteFile(Node(1) / "own", data);
  EXPECT_LT(WireBytes(1, "tx"), kMiB);
  EXPECT_TRUE(Holds(Node(2) / "own", data));
  EXPECT_GE(WireBytes(1, "tx"), data.size());
  EXPECT_GE(WireBytes(2, "rx"), data.size());
  EXPECT_LT(WireBytes(0, "rx"), kMiB) << "the data went by way of rank 0";

  const std::string large = Noise(20 * kMiB, 1);
  WriteFile(Node(0) / "borrowing", large);
  EXPECT_GE(WireBytes(0, "tx"), large.size() - 16 * kMiB);
  EXPECT_THAT(ListNames(store_), IsEmpty());
  WriteShared("shared", data);
  ExpectEveryNodeReads("borrowing", large);
  ExpectEveryNodeReads("shared", data);

  Unmount(2);
  EXPECT_THAT(ListNames(store_), ElementsAre("borrowing", "own", "shared"));
  EXPECT_TRUE(Holds(store_ / "own", data));
  EXPECT_TRUE(Holds(store_ / "borrowing", large));
  EXPECT_TRUE(Holds(store_ / "shared", data));
}

}  // namespace
}  // namespace tierfs::test

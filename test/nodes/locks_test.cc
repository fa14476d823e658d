// Locks between nodes.

#include "test/nodes/locks.h"

#include <fmt/core.h>
#include <sys/wait.h>

#include <array>
#include <atomic>
#include <csignal>
#include <future>

#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;

// Another process, which holds both kinds of lock on a file until it is killed at destruction.
class LockHolder {
 public:
  explicit LockHolder(const Path& path) : pid_(fork()) {
    if (pid_ < 0) ThrowErrno("fork");
    if (pid_ != 0) return;
    const Fd file(open(path.c_str(), O_RDWR));
    if (Lock(file, F_SETLKW, LockRange(F_WRLCK)) == 0 && Flock(file, LOCK_EX) == 0) raise(SIGSTOP);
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
  ASSERT_EQ(Lock(files[1], F_SETLK, LockRange(F_WRLCK, 100, 50)), 0);
  for (const int rank : {0, 2}) {
    struct flock found = LockRange(F_RDLCK);
    ASSERT_EQ(ErrnoOf(fcntl(files[rank].get(), F_GETLK, &found)), 0);
    EXPECT_EQ(std::tuple(found.l_type, found.l_start, found.l_len), std::tuple(F_WRLCK, 100, 50));
    EXPECT_EQ(Lock(files[rank], F_SETLK, LockRange(F_RDLCK, 149, 1)), EAGAIN);
    EXPECT_EQ(Lock(files[rank], F_SETLK, LockRange(F_RDLCK, 0, 100)), 0);
  }
  EXPECT_EQ(Lock(files[1], F_SETLK, LockRange(F_WRLCK, 99, 1)), EAGAIN);

  ASSERT_EQ(Lock(files[1], F_SETLK, LockRange(F_UNLCK, 120, 10)), 0);
  struct flock gap = LockRange(F_WRLCK, 120, 10);
  ASSERT_EQ(ErrnoOf(fcntl(files[2].get(), F_GETLK, &gap)), 0);
  EXPECT_EQ(gap.l_type, F_UNLCK);
  EXPECT_EQ(Lock(files[2], F_SETLK, LockRange(F_WRLCK, 120, 11)), EAGAIN);
  EXPECT_EQ(Lock(files[2], F_SETLK, LockRange(F_WRLCK, 120, 10)), 0);
}

TEST_F(NodesLocks, AWaiterGetsTheLockAtAnUnlockOrAClose) {
  for (const bool by_closing : {false, true}) {
    const Fd holder = Open(1);
    const Fd waiter = Open(2);
    ASSERT_EQ(Lock(holder, F_SETLK, LockRange(F_WRLCK)), 0);
    auto waiting = std::async(std::launch::async, [&] { return Lock(waiter, F_SETLKW, LockRange(F_WRLCK)); });
    EXPECT_EQ(waiting.wait_for(200ms), std::future_status::timeout);
    if (by_closing) {
      Fd another = Open(1);  // Closing any descriptor of a file ends a process's locks on it.
      Close(another);
    } else {
      EXPECT_EQ(Lock(holder, F_SETLK, LockRange(F_UNLCK)), 0);
    }
    EXPECT_EQ(waiting.get(), 0);
    EXPECT_EQ(Lock(holder, F_SETLK, LockRange(F_RDLCK)), EAGAIN);
  }
}

TEST_F(NodesLocks, ASignalEndsAWaitAndLeavesNoLock) {
  const std::array<Fd, kNodes> files{Open(0), Open(1), Open(2)};
  ASSERT_EQ(Lock(files[0], F_SETLK, LockRange(F_WRLCK)), 0);
  struct sigaction interrupting{};
  struct sigaction before{};
  interrupting.sa_handler = [](int) {};
  ASSERT_EQ(sigaction(SIGUSR1, &interrupting, &before), 0);

  std::atomic<int> error = -1;
  std::thread waiter([&] { error = Lock(files[1], F_SETLKW, LockRange(F_WRLCK)); });
  EXPECT_TRUE(Eventually([&] {
    std::this_thread::sleep_for(100ms);
    pthread_kill(waiter.native_handle(), SIGUSR1);
    return error >= 0;
  }));
  EXPECT_EQ(Lock(files[0], F_SETLK, LockRange(F_UNLCK)), 0);
  waiter.join();
  sigaction(SIGUSR1, &before, nullptr);
  EXPECT_EQ(error, EINTR);
  EXPECT_EQ(Lock(files[2], F_SETLK, LockRange(F_WRLCK)), 0);
}

TEST_F(NodesLocks, ADeadProcessHoldsNothing) {
  std::optional<LockHolder> holder(std::in_place, Node(1) / "f");
  ASSERT_TRUE(holder->GetsTheLocks());
  const Fd file = Open(2);
  EXPECT_EQ(Lock(file, F_SETLK, LockRange(F_RDLCK)), EAGAIN);
  EXPECT_EQ(Flock(file, LOCK_SH | LOCK_NB), EWOULDBLOCK);
  holder.reset();
  EXPECT_EQ(Lock(file, F_SETLKW, LockRange(F_WRLCK)), 0);
  EXPECT_EQ(Flock(file, LOCK_EX), 0);
}

TEST_F(NodesLocks, AnOpenFileLockEndsWithItsLastDescriptor) {
  const Fd rival = Open(2);
  for (int turn = 0; turn < 20; ++turn) {
    Fd holder = Open(1);
    Fd copy(dup(holder.get()));
    ASSERT_EQ(Lock(holder, F_OFD_SETLKW, LockRange(F_WRLCK, turn, 1)), 0);
    Close(holder);
    // The file that was open before this one may have had the same number in the kernel.
    if (turn % 5 == 1) {
      EXPECT_EQ(Lock(rival, F_OFD_SETLK, LockRange(F_RDLCK, turn, 1)), EAGAIN);
    }
  }
  EXPECT_EQ(Lock(rival, F_OFD_SETLKW, LockRange(F_WRLCK)), 0);
}

TEST_F(NodesLocks, AProcessLockOutlivesTheReleaseOfAnEarlierDescriptor) {
  const Fd rival = Open(2);
  for (int turn = 0; turn < 20; ++turn) {
    const Fd later = Open(1);
    ASSERT_EQ(Lock(Open(1), F_SETLKW, LockRange(F_WRLCK)), 0);
    ASSERT_EQ(Lock(later, F_SETLK, LockRange(F_WRLCK)), 0);
    std::this_thread::sleep_for(2ms);
    EXPECT_EQ(Lock(rival, F_SETLK, LockRange(F_RDLCK)), EAGAIN);
  }
}

TEST_F(NodesLocks, FlockHoldsAcrossNodesAndApartFromRanges) {
  std::array<Fd, kNodes> files{Open(0), Open(1), Open(2)};
  ASSERT_EQ(Flock(files[0], LOCK_SH | LOCK_NB), 0);
  ASSERT_EQ(Flock(files[1], LOCK_SH | LOCK_NB), 0);
  EXPECT_EQ(Flock(files[2], LOCK_EX | LOCK_NB), EWOULDBLOCK);
  EXPECT_EQ(Lock(files[2], F_SETLK, LockRange(F_WRLCK)), 0);

  auto waiting = std::async(std::launch::async, [&] { return Flock(files[2], LOCK_EX); });
  EXPECT_EQ(Flock(files[0], LOCK_UN), 0);
  EXPECT_EQ(waiting.wait_for(200ms), std::future_status::timeout);
  Close(files[1]);
  EXPECT_EQ(waiting.get(), 0);
  EXPECT_EQ(Flock(files[0], LOCK_SH | LOCK_NB), EWOULDBLOCK);
}

TEST_F(NodesLocks, ProcessLocksGuardACounter) {
  ExpectExactCount(kNodes, [](const Fd& file, bool locked) {
    return Lock(file, F_SETLKW, LockRange(locked ? F_WRLCK : F_UNLCK));
  });
}

TEST_F(NodesLocks, OpenFileLocksGuardACounter) {
  ExpectExactCount(2 * kNodes, [](const Fd& file, bool locked) {
    return Lock(file, F_OFD_SETLKW, LockRange(locked ? F_WRLCK : F_UNLCK));
  });
}

TEST_F(NodesLocks, FlockGuardsACounter) {
  ExpectExactCount(2 * kNodes,
                   [](const Fd& file, bool locked) { return Flock(file, locked ? LOCK_EX : LOCK_UN); });
}

}  // namespace
}  // namespace tierfs::test

// RDMA libraries keep pages pinned until they hear that the address no longer leads to them.

#include <gtest/gtest.h>
#include <linux/userfaultfd.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>

#include <future>

#include "test/support/files.h"
#include "tiers/pool/pool.h"

namespace tierfs::tiers {
namespace {

// It listens as libfabric's registration cache does.
TEST(PoolPinning, ARegistrationCacheHearsOfPagesThatAreGivenBack) {
  constexpr int kUserModeOnly = 1;  // UFFD_USER_MODE_ONLY, which older headers lack.
  const test::TempDir dir(test::TempDir::kMemory);
  const std::unique_ptr<Pool> pool = *Pool::Open({dir / "pool", kMiB});
  const Bucket bucket = *pool->Allocate(kMiB);
  const auto address = reinterpret_cast<uintptr_t>(pool->Mapped(bucket.offset));
  pool->Free(bucket);

  std::future<void> giving_back;  // It waits for whoever listens, so that ends first.
  const Fd monitor(static_cast<int>(syscall(SYS_userfaultfd, O_CLOEXEC | O_NONBLOCK | kUserModeOnly)));
  uffdio_api api{.api = UFFD_API, .features = UFFD_FEATURE_EVENT_REMOVE};
  uffdio_register watched{.range = {address, kMiB}, .mode = UFFDIO_REGISTER_MODE_MISSING};
  if (ioctl(monitor.get(), UFFDIO_API, &api) != 0 || ioctl(monitor.get(), UFFDIO_REGISTER, &watched) != 0)
    GTEST_SKIP() << "This needs userfaultfd.";
  giving_back = std::async(std::launch::async, [&] { pool->SetLimit(0); });
  pollfd news{.fd = monitor.get(), .events = POLLIN};
  uffd_msg event{};
  ASSERT_EQ(poll(&news, 1, 30'000), 1);
  ASSERT_EQ(read(monitor.get(), &event, sizeof event), sizeof event);
  EXPECT_EQ(std::tuple(+event.event, +event.arg.remove.start, +event.arg.remove.end),
            std::tuple(UFFD_EVENT_REMOVE, address, address + kMiB));
  giving_back.get();
  EXPECT_EQ(test::Stat(dir / "pool").st_blocks, 0);
}

}  // namespace
}  // namespace tierfs::tiers

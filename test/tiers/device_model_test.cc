#include "tiers/models/device_model.h"

#include <gmock/gmock.h>

#include <random>

#include "test/support/files.h"
#include "test/support/noise.h"
#include "tiers/backing/backing_dir.h"
#include "tiers/models/emulated_device.h"

namespace tierfs::tiers {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Optional;

constexpr Instant kStart{1h};
constexpr uint64_t kMegabyte = 1'000'000;

// Round figures: a megabyte takes 10 ms to read, 20 ms to write, and 40 ms to cross the wire.
Catalog RoundCatalog() {
  Catalog catalog;
  catalog.Define(DeviceType{.name = "plain", .read = {1e-3, 1e8}, .write = {2e-3, 5e7}, .queue_depth = 2});
  catalog.Define(DeviceType{.name = "disk", .read = {1e-3, 1e8}, .write = {1e-3, 1e8}, .seek_seconds = 0.1});
  catalog.Define(DeviceType{.name = "reel", .read = {0, 1e8}, .write = {0, 1e8}, .mount_seconds = 1});
  catalog.Define(LinkType{"wire", {3e-3, 2.5e7}});
  catalog.Define(LinkType{"fibre", {4e-3, 1e9}});
  return catalog;
}

Duration Takes(DeviceModel& device, const DeviceRequest& request, Instant start = kStart) {
  return device.Book(request, start) - start;
}

TEST(DeviceModel, ALoneRequestTakesItsLatencyAndItsBytes) {
  const auto device = *Testbed(RoundCatalog()).Add({"plain"});
  EXPECT_EQ(Takes(*device, {.bytes = kMegabyte}), 11ms);
  EXPECT_EQ(Takes(*device, {.writes = true, .bytes = kMegabyte}, kStart + 1s), 22ms);
  EXPECT_EQ(Takes(*device, {}, kStart + 2s), 1ms);
}

TEST(DeviceModel, RequestsShareTheBandwidthAndOverlapLatenciesUpToTheQueueDepth) {
  const auto device = *Testbed(RoundCatalog()).Add({"plain"});
  EXPECT_EQ(Takes(*device, {.bytes = kMegabyte}), 11ms);
  EXPECT_EQ(Takes(*device, {.bytes = kMegabyte}), 21ms);
  std::vector<Duration> questions(5);
  for (Duration& time : questions) time = Takes(*device, {}, kStart + 1s);
  EXPECT_THAT(questions, ElementsAre(1ms, 1ms, 2ms, 2ms, 3ms));
}

TEST(DeviceModel, APathAddsItsLatenciesAndHasItsLeastBandwidth) {
  const auto device = *Testbed(RoundCatalog()).Add({"plain", {"fibre", "wire"}});
  EXPECT_EQ(Takes(*device, {.bytes = kMegabyte}), 1ms + 4ms + 3ms + 40ms);
  EXPECT_DOUBLE_EQ(device->speed(false).SecondsFor(kMegabyte), 0.048);
}

TEST(DeviceModel, DevicesContendForEachDirectionOfASharedLink) {
  Testbed testbed(RoundCatalog());
  std::array<std::unique_ptr<DeviceModel>, 3> devices;
  for (auto& device : devices) device = *testbed.Add({"plain", {"wire"}});
  EXPECT_EQ(Takes(*devices[0], {.bytes = kMegabyte}), 44ms);
  EXPECT_EQ(Takes(*devices[1], {.bytes = kMegabyte}), 84ms);
  EXPECT_EQ(Takes(*devices[2], {.writes = true, .bytes = kMegabyte}), 45ms);
  EXPECT_EQ(Takes(**testbed.Add({"plain", {"fibre"}}), {.bytes = kMegabyte}), 15ms);
}

TEST(DeviceModel, ADiskSeeksUnlessATransferGoesOnFromTheLast) {
  const auto device = *Testbed(RoundCatalog()).Add({"disk"});
  EXPECT_EQ(Takes(*device, {false, 1, 0, kMegabyte}), 11ms);
  EXPECT_EQ(Takes(*device, {false, 1, kMegabyte, kMegabyte}, kStart + 1s), 11ms);
  EXPECT_EQ(Takes(*device, {false, 1, 0, kMegabyte}, kStart + 2s), 111ms);
  EXPECT_EQ(Takes(*device, {false, 2, kMegabyte, kMegabyte}, kStart + 3s), 111ms);
}

TEST(DeviceModel, ATapeIsMountedAtFirstAndAfterALongRest) {
  const auto device = *Testbed(RoundCatalog()).Add({"reel"});
  EXPECT_EQ(Takes(*device, {.bytes = kMegabyte}), 1010ms);
  EXPECT_EQ(Takes(*device, {.bytes = kMegabyte}, kStart + 5s), 10ms);
  EXPECT_EQ(Takes(*device, {.bytes = kMegabyte}, kStart + 20s), 1010ms);
}

TEST(DeviceModel, GivenFiguresReplaceTheTypesAndASlowdownStretchesAll) {
  EXPECT_EQ(Takes(**Testbed(RoundCatalog()).Add({"plain", {}, {5e-3, 0}}), {.bytes = kMegabyte}), 15ms);
  EXPECT_EQ(Takes(**Testbed(RoundCatalog(), 3).Add({"plain", {"wire"}}), {.bytes = kMegabyte}), 3 * 44ms);
  EXPECT_EQ(Takes(**Testbed(RoundCatalog(), 3).Add({"reel"}), {.bytes = kMegabyte}), 3 * 1010ms);
}

TEST(DeviceModel, AnUnknownNameIsRefusedWithTheKnownOnes) {
  EXPECT_THAT(Testbed().Add({"floppy"}).error().Message(), HasSubstr("ram, nvram, nvme, ssd, hdd, tape"));
  EXPECT_THAT(Testbed().Add({"ssd", {"string"}}).error().Message(), HasSubstr("unknown link \"string\""));
}

TEST(Timetable, AgreesWithBookingOneTickAtATime) {
  std::mt19937 dice(1);
  for (int round = 0; round < 200; ++round) {
    Timetable timetable;
    std::array<bool, 400> taken{};
    for (int booking = 0; booking < 20; ++booking) {
      const size_t from = dice() % 150;
      const size_t length = 1 + (dice() % 10);
      size_t end = from;
      for (size_t left = length; left > 0; ++end) left -= std::exchange(taken.at(end), true) ? 0 : 1;
      ASSERT_EQ(timetable.Book(kStart + Duration(from), Duration(length)), kStart + Duration(end));
    }
  }
}

TEST(EmulatedDevice, WarnsOfAHostThatIsTooSlowAndNamesAFactorThatHelps) {
  Testbed testbed(RoundCatalog());
  const auto device = *EmulatedDevice::Make(testbed, {"plain"});
  device->Note({kStart, kStart + 1s}, kStart + 1050ms);
  EXPECT_EQ(device->Shortfall(), std::nullopt);
  device->Note({kStart, kStart + 1s}, kStart + 3950ms);
  EXPECT_THAT(device->Shortfall(),
              Optional(testing::AllOf(HasSubstr("2.5 times"), HasSubstr("--slowdown 3"))));
  EXPECT_EQ(device->Shortfall({1e-5, 1e9}), std::nullopt);
  EXPECT_THAT(device->Shortfall({1e-2, 1e9}), Optional(HasSubstr("--slowdown 5")));
}

// A loaded machine can only make these longer.
TEST(EmulatedDevice, TransfersInFlightTogetherHoldRealDataAndEndNoSoonerThanModelled) {
  const test::TempDir folder;
  const std::string data = test::Noise(4 * kMegabyte);
  for (const IoEngine engine : {IoEngine::kPosix, *ResolveIoEngine(IoEngine::kAuto)}) {
    Testbed testbed(RoundCatalog());
    const BackingDir root = *BackingDir::OpenRoot(folder.path(), *EmulatedDevice::Make(testbed, {"plain"}));
    const BackingFile file = *root.OpenFile("file", O_RDWR | O_CREAT | O_TRUNC, 0600);
    std::string copy = data;
    std::vector<IoRequest> writes;
    for (uint64_t at = 0; at < data.size(); at += kMegabyte)
      writes.push_back(
          file.Aim({.kind = IoRequest::Kind::kWrite, .offset = at, .data = &copy[at], .size = kMegabyte}));
    const Instant start = Clock::Now();
    ASSERT_TRUE(TransferAll(engine, writes));
    EXPECT_GE(Clock::Now() - start, 82ms);
    EXPECT_TRUE(test::SameBytes(test::ReadFile(folder / "file"), data));
  }
}

}  // namespace
}  // namespace tierfs::tiers

#include <gmock/gmock.h>

#include "cli/config/config_file.h"
#include "cli/config/hardware_spec.h"
#include "cli/config/simulation_setup.h"
#include "cli/errors.h"
#include "tiers/models/device_model.h"

namespace tierfs::cli {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

constexpr OptionGroups kOfMount = kMountOptions | kHardwareOptions;
constexpr OptionGroups kOfSimulate = kSimulateOptions | kHardwareOptions;

std::string HardwareComplaint(std::string_view text, OptionGroups groups = kOfMount) {
  const Result<Config> config = ParseConfig(text, groups);
  const Result<> checked = config ? CheckHardware(*config) : config.error();
  if (checked) return "accepted";
  EXPECT_EQ(ExitStatusOf(checked.error()), kExitUsage);
  return checked.error().Message();
}

TEST(Hardware, TypesAreDefinedAnewOrAfterAnother) {
  const Result<Config> config = ParseConfig(R"(
    emulate = "Far"
    link = ["uplink", "IB-EDR"]
    slowdown = 2.5
    [[device_type]]
    name = "far"
    like = "hdd"
    write_bandwidth = "1GB/s"
    queue_depth = 4
    seek = "0s"
    [[link_type]]
    name = "uplink"
    latency = "1ms"
    bandwidth = "50MB/s"
    [[tier]]
    name = "burst"
    emulate = "ssd"
    link = "10gbe"
    [[tier.device]]
    dir = "/a"
    size = "1G"
    [[tier.device]]
    dir = "/b"
    size = "1G"
    emulate = "nvme"
    link = ["uplink", "1gbe"]
  )",
                                            kOfMount);
  ASSERT_TRUE(config) << config.error().Message();
  EXPECT_TRUE(CheckHardware(*config));
  const tiers::DeviceType far = *config->hardware.catalog.Device(config->hardware.backing.type);
  EXPECT_EQ(far.read.bytes_per_second, 115e6);
  EXPECT_EQ(far.write.bytes_per_second, 1e9);
  EXPECT_EQ(far.queue_depth, 4);
  EXPECT_EQ(far.seek_seconds, 0);
  EXPECT_EQ(config->hardware.slowdown, 2.5);
  EXPECT_THAT(config->hardware.backing.links, ElementsAre("uplink", "ib-edr"));
  const auto& devices = config->tiers.at(0).devices;
  EXPECT_EQ(devices.at(0).emulation.type, "ssd");
  EXPECT_THAT(devices.at(0).emulation.links, ElementsAre("10gbe"));
  EXPECT_EQ(devices.at(1).emulation.type, "nvme");
  EXPECT_THAT(devices.at(1).emulation.links, ElementsAre("uplink", "1gbe"));
}

TEST(Hardware, BadTypesAreRefused) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"[[device_type]]\nname = 'a'\nbandwidth = '0MB/s'", "line 3"},
      {"[[device_type]]\nname = 'a'\nread_bandwidth = '1MB/s'", "device type a has no bandwidth"},
      {"[[device_type]]\nbandwidth = '1MB/s'", "has no name"},
      {"[[device_type]]\nname = 'a'\nlike = 'b'", "unknown device type \"b\""},
      {"[[device_type]]\nname = 'a'\nlike = 'ssd'\nqueue_depth = 0", "not a queue depth"},
      {"[[link_type]]\nname = 'a'\nlatency = '1ms'", "link a has no bandwidth"},
      {"[[link_type]]\nname = 'a'\nseek = '1ms'", "seek"},
      {"link = 'string'", "unknown link \"string\""},
      {"link = ['1gbe', '1gbe']", "twice"},
      {"slowdown = 0", "not a factor"},
      {"[[tier]]\nname = 'ram'\nsize = '1G'\nlink = 'string'", "tier ram: unknown link"},
      {"[[tier]]\nname = 'ram'\nsize = '1T'\nemulate = 'ram'", "more than"},
      {"eviction = 'optimal'", "only `tierfs simulate`"}};
  for (const auto& [text, phrase] : cases) EXPECT_THAT(HardwareComplaint(text), HasSubstr(phrase)) << text;
}

TEST(Hardware, OnlyASimulationDoesWithoutFolders) {
  constexpr std::string_view kText = "tier = ['nvme:1G']";
  EXPECT_THAT(HardwareComplaint(kText), HasSubstr("has no dir"));
  EXPECT_EQ(HardwareComplaint(kText, kOfSimulate), "accepted");
}

TEST(Hardware, ASimulatedDeviceGoesByItsEmulationThenItsFiguresThenItsName) {
  const Result<simulator::Setup> setup = SimulationSetupOf(*ParseConfig(R"(
    backing_bandwidth = "1GB/s"
    tier = [{name = "ram", size = "1G", emulate = "nvram", bandwidth = "1MB/s"},
            {name = "ssd", size = "1G", bandwidth = "7MB/s"}, "hdd:1G", "other:1G"]
  )",
                                                                        kOfSimulate));
  ASSERT_TRUE(setup) << setup.error().Message();
  tiers::Testbed testbed(setup->hardware.catalog);
  std::vector<double> rates;
  for (const simulator::TierSetup& tier : setup->tiers)
    rates.push_back((*testbed.Add(tier.devices.at(0).emulation))->speed(false).bytes_per_second);
  EXPECT_THAT(rates, ElementsAre(6600e6, 7e6, 115e6, 2800e6));
  EXPECT_DOUBLE_EQ((*testbed.Add(setup->hardware.backing))->speed(true).SecondsFor(1'000'000), 0.003);
}

}  // namespace
}  // namespace tierfs::cli

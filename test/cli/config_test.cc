#include <gmock/gmock.h>

#include <cstdlib>

#include "cli/commands/command_line.h"
#include "cli/config/config_file.h"
#include "cli/config/rule_spec.h"
#include "cli/errors.h"
#include "placement/policies/eviction.h"
#include "placement/policies/policy.h"
#include "test/support/files.h"
#include "test/support/noise.h"

namespace tierfs::cli {
namespace {

using namespace std::chrono_literals;
using placement::FlushTrigger;
using testing::AllOf;
using testing::ElementsAre;
using testing::Field;
using testing::HasSubstr;
using Words = std::vector<std::string>;

constexpr OptionGroups kAllGroups = ~kSimulateOptions;  // With it, tiers need no folders.

constexpr std::u16string_view kSample =
    u"# For the cluster\nflush = \"close\"\nallow_other = true\n\n[[tier]]\nname = \"ram\"\nsize = \"4G\"\n\n"
    u"[[tier]]\nname = \"nvme\"\nsize = \"1.5 GB\"\ndir = \"/Local/nvme\"\n";

// The sample is ASCII, so each character is one byte among `width` - 1 zeros.
std::string Widened(size_t width, bool big_endian, std::string_view line_end = "\n") {
  std::string bytes;
  for (const char16_t letter : kSample) {
    for (const char byte :
         letter == u'\n' ? std::string(line_end) : std::string(1, static_cast<char>(letter))) {
      const std::string zeros(width - 1, '\0');
      bytes += big_endian ? zeros + byte : byte + zeros;
    }
  }
  return bytes;
}

auto IsDevice(uint64_t capacity_bytes, const Path& dir) {
  return AllOf(Field(&fs::DeviceOptions::capacity_bytes, capacity_bytes),
               Field(&fs::DeviceOptions::dir, dir));
}

auto IsTier(const std::string& name, uint64_t capacity_bytes, const Path& dir) {
  return AllOf(Field(&fs::TierOptions::name, name),
               Field(&fs::TierOptions::devices, ElementsAre(IsDevice(capacity_bytes, dir))));
}

std::array<double, 4> SpeedsOf(const fs::DeviceOptions& device) {
  return {device.read.latency_seconds, device.read.bytes_per_second, device.write.latency_seconds,
          device.write.bytes_per_second};
}

void ExpectSample(const std::string& bytes) {
  const Result<Config> config = ParseConfig(bytes, kAllGroups);
  ASSERT_TRUE(config) << config.error().Message();
  EXPECT_EQ(config->placement.flush, FlushTrigger::kClose);
  EXPECT_TRUE(config->allow_other);
  EXPECT_THAT(config->tiers,
              ElementsAre(IsTier("ram", 4 * kGiB, ""), IsTier("nvme", 1'500'000'000, "/Local/nvme")));
}

template <typename T>
std::string Complaint(const Result<T>& result) {
  if (result) return "accepted";
  EXPECT_EQ(ExitStatusOf(result.error()), kExitUsage) << result.error().Message();
  return result.error().Message();
}

std::string ComplaintAbout(std::string_view text) { return Complaint(ParseConfig(text, kAllGroups)); }

TEST(ConfigFile, ReadsTheSameHoweverItWasSaved) {
  ExpectSample(Widened(1, false));
  ExpectSample("\xEF\xBB\xBF" + Widened(1, false, "\r\n"));
  ExpectSample(Widened(1, false, "\r"));
}

TEST(ConfigFile, WideTextIsRefusedWithTheCommandThatConvertsIt) {
  EXPECT_THAT(ComplaintAbout("\xFF\xFE" + Widened(2, false)), HasSubstr("iconv -f UTF-16 -t UTF-8"));
  EXPECT_THAT(ComplaintAbout("\xFE\xFF" + Widened(2, true)), HasSubstr("iconv -f UTF-16 -t UTF-8"));
  EXPECT_THAT(ComplaintAbout(std::string("\xFF\xFE\0\0", 4) + Widened(4, false)),
              HasSubstr("iconv -f UTF-32 -t UTF-8"));
  EXPECT_THAT(ComplaintAbout(Widened(2, false)), HasSubstr("iconv -f UTF-16LE -t UTF-8"));
}

TEST(ConfigFile, LetterCaseMattersOnlyInPaths) {
  ExpectSample(
      "Flush = 'CLOSE'\nallow-other = True # yes\n[[Tier]]\nNAME = 'RAM'\nsize = '4g'\n"
      "[[Tier]]\nname = 'NVMe'\nsize = '1.5gb'\ndir = '/Local/nvme'");
  ExpectSample("flush = ' close '\nallow_other = 'YES'\ntier = ['ram:4294967296', 'nvme:1.5GB:/Local/nvme']");
}

TEST(ConfigFile, ADeviceTakesTheSpeedsThatItLacksFromItselfThenItsTier) {
  const Result<Config> config = ParseConfig(R"(
      [[tier]]
      name = "ram"
      size = "1G"
      bandwidth = "5GB/s"
      [[tier]]
      name = "burst"
      shared = true
      spread = "Round-Robin"
      compress = "ZSTD"
      dedup = true
      latency = "1s"
      write_bandwidth = "1MB/s"
        [[tier.device]]
        dir = "/bb/0"
        size = "2T"
        [[tier.device]]
        dir = "/bb/1"
        size = "1T"
        bandwidth = "3MB/s"
        write_latency = "2s")",
                                            kAllGroups);
  ASSERT_TRUE(config) << config.error().Message();
  EXPECT_THAT(SpeedsOf(config->tiers.at(0).devices.at(0)), ElementsAre(0, 5e9, 0, 5e9));
  const fs::TierOptions& burst = config->tiers.at(1);
  EXPECT_TRUE(burst.shared && !config->tiers[0].shared);
  EXPECT_EQ(burst.spread, placement::Spread::kRoundRobin);
  EXPECT_EQ(burst.packing.codec, tiers::Codec::kZstd);
  EXPECT_TRUE(burst.packing.dedup);
  ASSERT_THAT(burst.devices, ElementsAre(IsDevice(2048 * kGiB, "/bb/0"), IsDevice(1024 * kGiB, "/bb/1")));
  EXPECT_THAT(SpeedsOf(burst.devices[0]), ElementsAre(1, 0, 1, 1e6));
  EXPECT_THAT(SpeedsOf(burst.devices[1]), ElementsAre(1, 3e6, 2, 3e6));
}

TEST(ConfigFile, RulesKeepTheirOrderAndSetOnlyWhatTheySay) {
  constexpr std::string_view kText = R"(
      tier = ["fast:1G:/f", "slow:1G:/s"]
      rule = [{match = "Tmp/**", mode = "scratch", flush = "close", fsync = "backing", policy = "hot", prefetch = "off", tier = "SLOW", lifetime = "5m"},
              {match = "a", pin = true}, {match = "b", pin = false}, {match = "c", pin = "slow"}])";
  Result<Config> config = ParseConfig(kText, kAllGroups);
  ASSERT_TRUE(config) << config.error().Message();
  ASSERT_TRUE(BindRules(config->placement, config->tiers));
  const std::vector<placement::Rule>& rules = config->placement.rules;
  ASSERT_EQ(rules.size(), 4);
  EXPECT_EQ(rules[0].match.text(), "Tmp/**");
  EXPECT_EQ(rules[0].mode, placement::Mode::kScratch);
  EXPECT_EQ(rules[0].flush, FlushTrigger::kClose);
  EXPECT_EQ(rules[0].fsync, placement::FsyncTarget::kBacking);
  EXPECT_EQ(placement::AllPolicies()[rules[0].policy.value_or(0)].name, "hot");
  EXPECT_EQ(rules[0].prefetch, false);
  EXPECT_EQ(rules[0].tier, "slow");
  EXPECT_EQ(rules[0].lifetime, 5min);
  EXPECT_FALSE(rules[0].pin || rules[1].mode || rules[1].prefetch || rules[1].tier);
  EXPECT_EQ(rules[1].pin, "fast");
  EXPECT_EQ(rules[2].pin, "");
  EXPECT_EQ(rules[3].pin, "slow");

  config->tiers.pop_back();
  EXPECT_THAT(Complaint(BindRules(config->placement, config->tiers)), HasSubstr("no tier named \"slow\""));
  EXPECT_TRUE(ParseConfig(kText, kDrainOptions)->placement.rules.empty());
}

TEST(ConfigFile, MistakesNameTheirLineAndRemedy) {
  const std::pair<const char*, const char*> cases[] = {
      {"\r\n\r\nflsh = 'exit'", R"(line 3: unknown key "flsh"; the nearest known key is "flush")"},
      {"[[tier]]\nsise = '1G'", R"(line 2: unknown key "sise"; the nearest known key is "size")"},
      {"[[tiers]]", R"(line 1: unknown key "tiers"; the nearest known key is "tier")"},
      {"zzz = 1\naaa = 1", "line 1: unknown key \"zzz\""},
      {"json = true", "unknown key"},
      {"[[tier]]\nname = 'ram'\nsize = '1G'\nflush = 'exit'",
       "line 4: flush is not a key of a tier; move it above"},
      {"[[tier]]\nname = 'ram'\nsize = 'lots'", "line 3: size: \"lots\" is not a size"},
      {"[[tier]]\nname = 'ram'\nsize = 4", "4 B is too small"},
      {"\n[[tier]]\nname = 'ram'", "line 2: tier ram has no size"},
      {"[[tier]]\nname = 'ssd'\nsize = '1G'", "tier ssd has no dir"},
      {"tier = ['ram:1G', 'RAM:2G']", "two tiers are named ram"},
      {"[[tier]]\nname = 'ram'\nsize = '1G'\nshared = true", "line 1: tier ram is shared and has no dir"},
      {"[[tier]]\ncompress = true", "line 2: compress: \"true\" is not a choice; use one of lz4, zstd,"},
      {"[[tier]]\nspread = 'even'", "line 2: spread: \"even\" is not a choice; use one of weighted,"},
      {"[[tier]]\nlatency = 80", "line 2: latency: 80 is not a latency"},
      {"[[tier]]\nwrite_latency = '0us'", "is not a latency"},
      {"[[tier]]\nbandwidth = 200", "line 2: bandwidth: 200 B/s is too slow"},
      {"[[tier]]\ndevices = 1", R"(the nearest known key is "device")"},
      {"[[tier]]\ndevice = ['/a']", "line 2: a device is a table; start each with [[tier.device]]"},
      {"[[tier]]\n[[tier.device]]\nsize = '1G'", "line 2: a device has no dir"},
      {"[[tier]]\n[[tier.device]]\ndir = '/a'", "line 2: a device has no size"},
      {"[[tier]]\n[[tier.device]]\nshared = true", "line 3: shared is a key of the tier; move it"},
      {"[[tier]]\n[[tier.device]]\ndri = '/a'",
       R"(line 3: unknown key "dri"; the nearest known key is "dir")"},
      {"[[tier]]\nname = 'b'\nsize = '1G'\ndevice = [{dir = '/a', size = '1G'}]",
       "line 1: tier b has devices, and"},
      {"[[tier]]\ndevice = [{dir = '/a', size = '1G'},\n{dir = '/./a/', size = '1G'}]",
       "line 3: /./a/ is given twice"},
      {"[[rules]]", R"(the nearest known key is "rule")"},
      {"rule = '*.tmp'", "line 1: a rule is a table; start each with [[rule]]"},
      {"\n[[rule]]\nmode = 'sync'", "line 2: a rule has no match"},
      {"[[rule]]\nmatch = 'a'", R"(line 1: the rule for "a" sets nothing)"},
      {"[[rule]]\nmatch = '[a'\npin = true", R"(line 2: match: the pattern "[a" has a [)"},
      {"[[rule]]\nmatch = 'a'\npinn = true", R"(line 3: unknown key "pinn"; the nearest known key is "pin")"},
      {"[[rule]]\nmatch = 'a'\neviction = 'lru'", "line 3: eviction is not a key of a rule"},
      {"[[rule]]\nmatch = 'a'\npin = ''", "line 3: pin: \"\" is not a tier name"},
      {"[[rule]]\nmatch = 'a'\nlifetime = 0", "line 3: lifetime: 0 is too short"},
      {"mode = 'fast'", "use one of async, sync, scratch, bypass"},
      {"policy = 'fast'", "use one of bandwidth, locality, hot, recent"},
      {"eviction = 'best'", "use one of heat, lru, lfu, fifo, random"},
      {"flush = 'never'", "use one of periodic, write, close, exit"},
      {"flush = ['exit']", "line 1: flush: this takes a single value"},
      {"flush = 'exit'\nFLUSH = 'close'", "line 2: flush is given twice"},
      {"\nflush = exit", "line 2: "},
      {"flush_interval = '0s'", "too short"},
      {"state = \"a\\u0000b\"", "zero byte"},
      {"\nstate = 'caf\xE9'", "line 2: this is not UTF-8"}};
  for (const auto& [text, complaint] : cases) EXPECT_THAT(ComplaintAbout(text), HasSubstr(complaint));
}

TEST(ConfigFile, NoiseAndDeepNestingAreRefused) {
  for (uint64_t seed = 0; seed < 50; ++seed) EXPECT_NE(ComplaintAbout(test::Noise(200, seed)), "accepted");
  std::string dotted = "a";
  for (int depth = 0; depth < 400'000; ++depth) dotted += ".a";
  EXPECT_THAT(ComplaintAbout(dotted + " = 1"), HasSubstr("line 1"));
  EXPECT_THAT(ComplaintAbout("a = " + std::string(400'000, '[')), HasSubstr("line 1"));
}

TEST(ConfigFile, TheLimitIsOneMebibyte) {
  const test::TempDir folder;
  test::WriteFile(folder / "c", '#' + std::string(kMiB - 1, '.'));
  EXPECT_TRUE(ReadConfigFile(folder / "c", kAllGroups));
  test::WriteFile(folder / "c", std::string(kMiB + 1, '#'));
  EXPECT_THAT(Complaint(ReadConfigFile(folder / "c", kAllGroups)), HasSubstr("over 1 MiB"));
  EXPECT_THAT(Complaint(ReadConfigFile("/dev/zero", kAllGroups)), HasSubstr("over 1 MiB"));
}

class Arguments : public testing::Test {
 protected:
  Arguments() { ClearVariables(); }
  ~Arguments() override { ClearVariables(); }

  static void ClearVariables() {
    for (const Option& option : AllOptions()) unsetenv(option.Variable().c_str());
  }
  static void Set(const char* variable, const std::string& value) { setenv(variable, value.c_str(), 1); }
  static Invocation Parse(const Words& words) {
    Result<CommandLine> line = ParseCommandLine(words);
    if (!line) throw std::runtime_error(line.error().Message());
    return line->invocation;
  }
  static std::string Refusal(const Words& words) { return Complaint(ParseCommandLine(words)); }

  const test::TempDir folder_;
  const Path file_ = folder_ / "tierfs.toml";
};

TEST_F(Arguments, FlagBeatsVariableBeatsFile) {
  test::WriteFile(file_,
                  "flush = 'exit'\nfsync = 'backing'\ntimeout = '1m'\nallow_other = true\ntier = 'ram:1G'");
  Set("TIERFS_CONFIG", file_);
  Set("TIERFS_FLUSH", "write");
  Set("TIERFS_TIMEOUT", "2m");
  Set("TIERFS_TIER", "ram:2G,ssd:3G:/a:b");
  Set("TIERFS_FSYNC", "");
  const Config config = Parse({"mount", "a", "b", "--flush", "close", "--allow-other=false"}).config;
  EXPECT_EQ(config.placement.flush, FlushTrigger::kClose);
  EXPECT_EQ(config.placement.refusal_timeout, 2min);
  EXPECT_EQ(config.drain.timeout, 2min);
  EXPECT_EQ(config.placement.fsync, placement::FsyncTarget::kBacking);
  EXPECT_FALSE(config.allow_other);
  EXPECT_THAT(config.tiers, ElementsAre(IsTier("ram", 2 * kGiB, ""), IsTier("ssd", 3 * kGiB, "/a:b")));
  EXPECT_THAT(Parse({"mount", "--tier", "x:1M:/x", "a", "--tier=y:2M:/y", "b"}).config.tiers,
              ElementsAre(IsTier("x", kMiB, "/x"), IsTier("y", 2 * kMiB, "/y")));
}

TEST_F(Arguments, EachFlagReachesItsSetting) {
  const Config config = Parse({"mount", "a", "b", "--state", "s", "--flush-interval", "250ms", "--io-engine",
                               "POSIX", "--max-dirty", "8M", "--foreground"})
                            .config;
  EXPECT_EQ(config.state, "s");
  EXPECT_EQ(config.placement.flush_interval, 250ms);
  EXPECT_EQ(config.io_engine, tiers::IoEngine::kPosix);
  EXPECT_EQ(config.placement.max_dirty_bytes, 8 * kMiB);
  EXPECT_TRUE(config.foreground);
  EXPECT_TRUE(Parse({"flush", "--removals-first", "a"}).config.drain.removals_first);
}

TEST_F(Arguments, PlacementOptionsComeFromEachSource) {
  test::WriteFile(file_, "keep = true\nbacking_latency = '2s'\nmode = 'sync'");
  Set("TIERFS_EVICTION", "LFU");
  Set("TIERFS_BACKING_BANDWIDTH", "200MB/s");
  const Config config = Parse({"mount", "a", "b", "--config", file_, "--mode", "bypass", "--policy",
                               "locality", "--prefetch", "off"})
                            .config;
  EXPECT_TRUE(config.keep && !config.placement.prefetch);
  EXPECT_EQ(config.placement.mode, placement::Mode::kBypass);
  EXPECT_EQ(placement::AllPolicies()[config.placement.policy].name, "locality");
  EXPECT_EQ(placement::AllEvictions()[config.placement.eviction].name, "lfu");
  EXPECT_EQ(config.placement.backing_speed.latency_seconds, 2);
  EXPECT_EQ(config.placement.backing_speed.bytes_per_second, 2e8);
}

TEST_F(Arguments, HelpNamesEveryPolicyAndEviction) {
  const std::string help = ParseCommandLine(Words{"mount", "--help"})->text;
  for (const auto& policy : placement::AllPolicies()) EXPECT_THAT(help, HasSubstr(std::string(policy.name)));
  for (const auto& order : placement::AllEvictions()) EXPECT_THAT(help, HasSubstr(std::string(order.name)));
}

TEST_F(Arguments, TheTierOfAPinIsANameAndOnlyAFlag) {
  Set("TIERFS_TIER", "ram:2G");
  EXPECT_EQ(Parse({"pin", "a"}).config.target_tier, "");
  EXPECT_EQ(Parse({"prefetch", "--tier", "NVMe", "a"}).config.target_tier, "nvme");
  EXPECT_THAT(Refusal({"pin", "a", "--tier", "ram:2G"}), HasSubstr("is not a tier name"));
  EXPECT_THAT(Refusal({"unpin", "a", "--tier", "ram"}), HasSubstr("unpin takes no options"));
}

TEST_F(Arguments, ACommandTakesOnlyItsOwnOptions) {
  test::WriteFile(file_, "discard_lost = true");
  Set("TIERFS_REMOVALS_FIRST", "1");
  const fs::FlushRequest of_run = Parse({"run", "a", "b", "--config", file_, "--", "true"}).config.drain;
  EXPECT_FALSE(of_run.discard_lost || of_run.removals_first);
  const fs::FlushRequest of_unmount = Parse({"unmount", "b", "--config", file_}).config.drain;
  EXPECT_TRUE(of_unmount.discard_lost && of_unmount.removals_first);
  EXPECT_THAT(Refusal({"unmount", "b", "--tier", "ram:1G"}), HasSubstr("unmount has no option --tier"));
}

TEST_F(Arguments, OperandsAndTheJobArriveUnchanged) {
  EXPECT_THAT(Parse({"where", "[a,b]", "status", "", "x=y", "--", "--json"}).operands,
              ElementsAre("[a,b]", "status", "", "x=y", "--json"));
  EXPECT_THAT(Parse({"run", "a", "b", "--", "ls", "--help", "--", "-l"}).job,
              ElementsAre("ls", "--help", "--", "-l"));
}

TEST_F(Arguments, OneDirectoryIsItsOwnMountpoint) {
  EXPECT_THAT(Parse({"mount", "a", "--flush", "exit"}).operands, ElementsAre("a", "a"));
  EXPECT_THAT(Parse({"run", "a", "--", "true"}).operands, ElementsAre("a", "a"));
  EXPECT_THAT(Parse({"run", "a", "b", "--", "true"}).operands, ElementsAre("a", "b"));
  EXPECT_THAT(Refusal({"run", "a", "./job"}), HasSubstr("-- COMMAND"));
}

TEST_F(Arguments, WrongUsageSaysWhatIsRight) {
  EXPECT_THAT(Refusal({}), HasSubstr("--help"));
  EXPECT_THAT(Refusal({"umount", "a"}), HasSubstr("unknown command \"umount\"; the nearest is"));
  EXPECT_THAT(Refusal({"mount"}), HasSubstr("usage: tierfs mount DIR [MOUNTPOINT]"));
  EXPECT_THAT(Refusal({"run", "a", "b", "./job"}), HasSubstr("-- COMMAND"));
  EXPECT_THAT(Refusal({"run", "a", "b", "--"}), HasSubstr("-- COMMAND"));
  EXPECT_THAT(Refusal({"mount", "a", "b", "--teir=ram:1G"}), HasSubstr("the nearest is --tier"));
  EXPECT_THAT(Refusal({"mount", "a", "b", "--state"}), HasSubstr("--state"));
  EXPECT_THAT(Refusal({"mount", "a", "b", "--state", ""}), HasSubstr("empty"));
  EXPECT_THAT(Refusal({"mount", "a", "b", "--tier", "ram"}), HasSubstr("NAME:SIZE[:DIR]"));
  Set("TIERFS_MAX_DIRTY", "much");
  EXPECT_THAT(Refusal({"mount", "a", "b"}), AllOf(HasSubstr("TIERFS_MAX_DIRTY"), HasSubstr("not a size")));
}

TEST_F(Arguments, HelpListsEveryCommandAndItsOptions) {
  for (const Command& command : AllCommands()) {
    EXPECT_THAT(ParseCommandLine(Words{"--help"})->text, HasSubstr(std::string(command.summary)));
    const std::string help = ParseCommandLine(Words{std::string(command.name), "--help"})->text;
    for (const Option& option : AllOptions()) {
      EXPECT_EQ(help.find(option.help) != std::string::npos, (option.groups & command.options) != 0)
          << command.name << ' ' << option.name;
    }
  }
}

}  // namespace
}  // namespace tierfs::cli

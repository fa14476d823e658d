// From --trace on a real mount to `tierfs simulate`.

#include <fmt/core.h>

#include <map>
#include <nlohmann/json.hpp>

#include "base/bytes.h"
#include "test/mounted/cli_test.h"
#include "tools/trace/reader.h"

namespace tierfs::test {
namespace {

using Json = nlohmann::json;
using testing::HasSubstr;

class CliSimulate : public CliTest {
 protected:
  // Five passes over 12 MiB.
  void WriteLoop() const {
    std::string text = "time,op,path,offset,size\n";
    for (uint64_t turn = 0; turn < 60; ++turn)
      text += fmt::format("0,read,data,{},{}\n", turn % 12 * kMiB, kMiB);
    WriteFile(trace_, text);
  }
  [[nodiscard]] Outcome Simulate(const Words& options) const {
    return Tierfs(Words{"simulate", trace_} + options, {.working_dir = disk_.path()});
  }

  const Path trace_ = disk_ / "job.csv";
};

TEST_F(CliSimulate, ATraceHasEveryByteOfEveryNameAndReplays) {
  const Words names = {"plain", "a,b;\"c\"", "two\nlines", "=SUM(1)", "bad\xff", "dir/ 007"};
  ASSERT_TRUE(Succeeded(Tierfs(MountWords({"--trace", trace_}))));
  create_directory(mount_ / "dir");
  std::map<std::string, std::array<uint64_t, 2>> wanted;
  for (const std::string& name : names) {
    WriteFile(mount_ / name, data_);
    DropPageCache(mount_ / name);
    ASSERT_TRUE(SameBytes(ReadFile(mount_ / name), data_));
    wanted[name] = {data_.size(), data_.size()};
  }
  ASSERT_TRUE(Succeeded(Tierfs({"unmount", mount_})));

  const auto reader = *trace::Reader::Open(trace_);
  std::map<std::string, std::array<uint64_t, 2>> traced;
  uint64_t rows = 0;
  for (trace::Access row; *reader->Next(row); ++rows) {
    traced[std::string(row.path)].at(static_cast<size_t>(row.op)) += row.size;
    EXPECT_LE(row.offset + row.size, data_.size());
  }
  EXPECT_EQ(traced, wanted);
  EXPECT_THAT(ReadFile(trace_), testing::Not(HasSubstr(",=")));
  const Json report = Json::parse(Simulate({"--json"}).out);
  EXPECT_EQ(report["requests"], rows);
  EXPECT_EQ(report["misses"], 0);
  EXPECT_EQ(report["backing"]["written_bytes"], names.size() * data_.size());
}

TEST_F(CliSimulate, SaysWhichKeysItHasNoModelOf) {
  WriteLoop();
  WriteFile(disk_ / "c.toml", "[[tier]]\nname = 'ram'\nsize = '8M'\ncompress = 'zstd'\n");
  EXPECT_EQ(Simulate({"--config", disk_ / "c.toml"}).err,
            "tierfs: compress is not simulated, so the figures are those of a mount without it\n");
  EXPECT_EQ(Simulate({}).err, "");
}

TEST_F(CliSimulate, ATraceThatCannotBeWrittenLeavesNothingMounted) {
  EXPECT_TRUE(
      Refused(Tierfs(MountWords({"--trace", mount_ / "job.csv"})), kWrongUsage, {"inside the mount"}));
  EXPECT_TRUE(Refused(Tierfs(MountWords({"--trace", disk_ / "no/job.csv"})), kFailed, {"cannot record"}));
  WriteFile(trace_, "policy = 'hot'");
  EXPECT_TRUE(
      Refused(Tierfs(MountWords({"--config", trace_, "--trace", trace_})), kWrongUsage, {"overwrite"}));
  EXPECT_EQ(ReadFile(trace_), "policy = 'hot'");
  ExpectCleanEnd();
}

TEST_F(CliSimulate, TouchesNoDeviceAndAlwaysSaysTheSame) {
  WriteLoop();
  const Words options = {"--tier", "ram:4M", "--tier", "burst:4M:/no/such/folder", "--eviction", "RANDOM"};
  const Outcome outcome = Simulate(options);
  ASSERT_TRUE(Succeeded(outcome));
  EXPECT_THAT(outcome.out, HasSubstr("60 reads and 0 writes"));
  EXPECT_EQ(Simulate(options).out, outcome.out);
}

TEST_F(CliSimulate, AComparisonAnswersInATableCsvAndAPlot) {
  WriteLoop();
  const Outcome outcome = Simulate({"--compare", "--prefetch", "off", "--eviction", "lru", "--sizes",
                                    "16M,8M", "--csv", "out.csv", "--svg", "out.svg"});
  ASSERT_TRUE(Succeeded(outcome));
  EXPECT_THAT(outcome.out, HasSubstr("12 MiB of ram is enough"));
  EXPECT_THAT(outcome.out, testing::ContainsRegex("bandwidth, lru +60 +12\n"));
  EXPECT_TRUE(Succeeded(RunShell(R"(python3 -c '
import csv, xml.etree.ElementTree as tree
misses = {(row["policy"], row["eviction"], row["size_bytes"]): row["misses"] for row in csv.DictReader(open("out.csv"))}
assert len(misses) == 18 and misses["bandwidth", "lru", "8388608"] == "60", misses
assert [len(line.get("points").split()) for line in tree.parse("out.svg").findall("{*}polyline")] == [2] * 9')",
                                 disk_.path())));
  EXPECT_EQ(Json::parse(Simulate({"--compare", "--json", "--sizes", "1M"}).out)["runs"].size(), 9);
  EXPECT_THAT(Simulate({"--csv", "-"}).out, testing::StartsWith("policy,eviction,size_bytes,"));
}

TEST_F(CliSimulate, ReplaysALogThatFioWrote) {
  ASSERT_TRUE(
      Succeeded(RunShell("fio --name=j --rw=randrw --size=1M --bs=4k --write_iolog=job.csv", disk_.path())));
  EXPECT_EQ(Json::parse(Simulate({"--json"}).out)["requests"], 256);
}

TEST_F(CliSimulate, BadInputIsRefusedAndOverwritesNothing) {
  EXPECT_TRUE(Refused(Simulate({}), kFailed, {"job.csv"}));
  WriteLoop();
  const std::string before = ReadFile(trace_);
  EXPECT_TRUE(Refused(Simulate({"--csv", "job.csv"}), kWrongUsage, {"would be overwritten"}));
  EXPECT_TRUE(Refused(Simulate({"--csv", "a", "--svg", "./a"}), kWrongUsage, {"of its own"}));
  EXPECT_TRUE(Refused(Simulate({"--csv", "-", "--json"}), kWrongUsage, {"standard output"}));
  EXPECT_TRUE(Refused(Simulate({"--svg", "no/plot.svg"}), kFailed, {"no/plot.svg"}));
  EXPECT_EQ(ReadFile(trace_), before);
  WriteFile(trace_, before + "1,read,data,many,1\n");
  EXPECT_TRUE(Refused(Simulate({}), kWrongUsage, {"line 62", "many"}));
}

TEST_F(CliSimulate, NoOutputGoesOverRecordsOrAPool) {
  WriteLoop();
  ASSERT_TRUE(Succeeded(Tierfs(MountWords({"--flush", "exit"}))));
  WriteFile(mount_ / "result", data_);
  create_symlink(state_ / "records/CURRENT", disk_ / "link");
  const Words other{"run", disk_.Folder("other"), disk_.Folder("elsewhere")};
  for (const Path& file :
       {state_ / "records/CURRENT", disk_ / "link", ram_tier_ / ListNames(ram_tier_).at(0)}) {
    for (const Words& words :
         {Words{"report", mount_, "-o", file}, Words{"simulate", trace_, "--csv", file},
          Words{"simulate", trace_, "--svg", file}, other + Words{"--report", file, "--", "true"},
          other + Words{"--trace", file, "--", "true"}}) {
      EXPECT_TRUE(Refused(Tierfs(words), kWrongUsage,
                          {file.extension() == ".pool" ? "the pool" : "the state folder"}));
    }
  }
  KillDaemonOf(mount_);
  EXPECT_TRUE(Succeeded(Tierfs({"unmount", mount_})));
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "result"), data_));
}

TEST_F(CliSimulate, ATraceNamedLikeStandardOutputGetsANotice) {
  EXPECT_TRUE(Ended(Tierfs(RunWords("true", {"--trace", "-"}), {.working_dir = disk_.path()}), 0,
                    {"a file named -"}));
  EXPECT_THAT(ReadFile(disk_ / "-"), HasSubstr("time,op,path"));
}

TEST_F(CliSimulate, AJobThatDoesNotExistLeavesTheOldTrace) {
  WriteFile(trace_, "old");
  const Words run = Words{"run", backing_, mount_, "--trace", trace_} + FolderOptions();
  for (const Path& program : {Path("no-such-program"), mount_ / "job"})
    EXPECT_TRUE(Refused(Tierfs(run + Words{"--", program}), kFailed, {"cannot run"}));
  EXPECT_EQ(ReadFile(trace_), "old");
  WriteFile(store_ / "job", "#!/bin/sh\nexit 7\n");
  permissions(store_ / "job", std::filesystem::perms::owner_all);
  EXPECT_TRUE(Ended(Tierfs(run + Words{"--", mount_ / "job"}), 7));
  ExpectCleanEnd();
}

}  // namespace
}  // namespace tierfs::test

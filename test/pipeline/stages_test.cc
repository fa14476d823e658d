// Each stage against the program that it stands in for.

#include <gmock/gmock.h>

#include <cstring>
#include <thread>

#include "fs/pipelines/stages/run.h"
#include "test/support/eventually.h"
#include "test/support/files.h"
#include "test/support/noise.h"
#include "test/support/process.h"

namespace tierfs::test {
namespace {

using namespace std::chrono_literals;
using pipeline::StageSpec;
using testing::HasSubstr;

class MemorySpill final : public pipeline::Spill {
 public:
  explicit MemorySpill(int& alive) : alive_(alive) { ++alive_; }
  ~MemorySpill() override { --alive_; }

  Result<> Append(Bytes data) override {
    bytes_.append(data.data(), data.size());
    return {};
  }
  Result<size_t> ReadAt(uint64_t offset, MutableBytes buffer) override {
    return bytes_.copy(buffer.data(), buffer.size(), offset);
  }

 private:
  int& alive_;
  std::string bytes_;
};

class Stages : public testing::Test, public pipeline::Host {
 protected:
  // The result, or the error in angle brackets.
  std::string Through(std::vector<StageSpec> stages, std::string_view input) {
    recipe_.stages = std::move(stages);
    unread_ = input;
    written_.clear();
    const Result<> ran = pipeline::Run(recipe_, {.name = name_, .size = input.size()}, *this);
    return ran ? written_ : "<" + ran.error().Message() + ">";
  }

  // What a script prints when `input` is in the file "in".
  std::string Shell(const std::string& script, std::string_view input) const {
    WriteFile(dir_ / "in", input);
    const Outcome outcome = RunShell(script, dir_.path(), {"LC_ALL=C"});
    EXPECT_TRUE(Succeeded(outcome));
    return outcome.out;
  }

  static StageSpec Script(const std::string& script) { return {"command", {"sh", "-c", script}}; }

  // Pieces of an odd size cut through lines and numbers.
  Result<Bytes> Read() override {
    const std::string_view piece = unread_.substr(0, 200'003);
    unread_.remove_prefix(piece.size());
    return Bytes(piece);
  }
  Result<> Write(Bytes data) override {
    written_.append(data.data(), data.size());
    return {};
  }
  Result<std::unique_ptr<pipeline::Spill>> MakeSpill() override {
    ++spills_;
    most_spills_alive_ = std::max(most_spills_alive_, spills_alive_ + 1);
    return std::unique_ptr<pipeline::Spill>(std::make_unique<MemorySpill>(spills_alive_));
  }
  Result<> Pause() override {
    std::this_thread::sleep_for(std::exchange(first_pause_, {}));
    return {};
  }

  TempDir dir_;
  pipeline::Recipe recipe_{.working_dir = dir_.path()};
  std::string name_ = "in";
  Duration first_pause_{};
  int spills_ = 0;
  int spills_alive_ = 0;
  int most_spills_alive_ = 0;

 private:
  std::string_view unread_;
  std::string written_;
};

TEST_F(Stages, TheUsualProgramsUnpackWhatIsCompressed) {
  for (const std::string& input : {std::string(), Noise(700'001) + std::string(2'000'000, 'x')}) {
    for (const std::string name : {"gzip", "zstd", "lz4"}) {
      for (const Words& level : {Words{}, Words{"9"}}) {
        const std::string packed = Through({{name, level}}, input);
        EXPECT_LT(packed.size(), 750'000) << name;
        EXPECT_TRUE(SameBytes(Shell(name + " -dc < in", packed), input)) << name;
      }
    }
  }
}

TEST_F(Stages, SortOrdersAnyBytes) {
  const std::string input = Noise(300'000) + "\n\nno newline";
  EXPECT_TRUE(SameBytes(Through({{"sort"}}, input), Shell("sort in", input)));
  EXPECT_TRUE(SameBytes(Through({{"sort", {"descending"}}}, input), Shell("sort -r in", input)));
  EXPECT_EQ(Through({{"sort"}}, ""), "");
  EXPECT_EQ(spills_, 0);
}

TEST_F(Stages, SortMergesWhatDoesNotFitInSeveralPasses) {
  const std::string input = Noise(6'000'000) + std::string(400'000, 'l') + '\n' + Noise(1000, 1);
  EXPECT_TRUE(SameBytes(Through({{"sort", {}, {{"memory", "64K"}}}}, input), Shell("sort in", input)));
  EXPECT_GT(spills_, 90);
  EXPECT_LT(most_spills_alive_, 40);
  EXPECT_EQ(spills_alive_, 0);
}

TEST_F(Stages, ALineWithoutEndIsRefused) {
  EXPECT_THAT(Through({{"sort"}}, std::string(17 * kMiB, 'x')), HasSubstr("<sort: a line is over 16"));
}

TEST_F(Stages, FilterKeepsOrDropsMatchingLines) {
  const std::string input("E1 a\nok\n\n\xff\0E2\nE33", 17);
  EXPECT_EQ(Through({{"filter", {"^E\\d+"}}}, input), "E1 a\nE33\n");
  EXPECT_EQ(Through({{"filter", {"E[0-9]"}, {{"invert", "true"}}}}, input), "ok\n\n");
}

TEST_F(Stages, StatsOfAColumn) {
  EXPECT_EQ(Through({{"stats", {"2"}}}, "name,x\n# remark\n\"a,b\",1.5\r\nc,\"-2\"\nd,+8\ne,nan\nf\n"),
            "{\"count\":3,\"min\":-2,\"max\":8,\"mean\":2.5,\"skipped\":3}\n");
  EXPECT_EQ(Through({{"stats", {"2"}}}, "  1   10\n 2 \t 30\n"),
            "{\"count\":2,\"min\":10,\"max\":30,\"mean\":20,\"skipped\":0}\n");
  EXPECT_EQ(Through({{"stats", {"3"}, {{"separator", ";"}}}}, "a,b;;4\n"),
            "{\"count\":1,\"min\":4,\"max\":4,\"mean\":4,\"skipped\":0}\n");
  EXPECT_EQ(Through({{"stats"}}, ""),
            "{\"count\":0,\"min\":null,\"max\":null,\"mean\":null,\"skipped\":0}\n");
}

TEST_F(Stages, StatsOfAnArray) {
  const auto bytes_of = [](const auto& numbers) {
    return std::string(reinterpret_cast<const char*>(numbers.data()), numbers.size() * sizeof numbers[0]);
  };
  std::vector<double> ramp(100'001);
  for (size_t at = 0; at < ramp.size(); ++at) ramp[at] = 0.5 * static_cast<double>(at);
  EXPECT_EQ(Through({{"stats", {"float64"}}}, bytes_of(ramp)),
            "{\"count\":100001,\"min\":0,\"max\":50000,\"mean\":25000,\"skipped\":0}\n");
  EXPECT_EQ(
      Through({{"stats", {"int64"}}}, bytes_of(std::vector<int64_t>{INT64_MAX, -INT64_MAX, 3})),
      "{\"count\":3,\"min\":-9223372036854775807,\"max\":9223372036854775807,\"mean\":1,\"skipped\":0}\n");
  EXPECT_EQ(Through({{"stats", {"uint8"}}}, "AC"),
            "{\"count\":2,\"min\":65,\"max\":67,\"mean\":66,\"skipped\":0}\n");
  EXPECT_THAT(Through({{"stats", {"int32"}}}, "12345"), HasSubstr("not a multiple of 4"));
}

TEST_F(Stages, ChecksumsAreThoseOfCoreutils) {
  const std::string input = Noise(500'000);
  for (const std::string algorithm : {"sha256", "sha512", "sha1", "md5"})
    EXPECT_EQ(Through({{"checksum", {algorithm}}}, input), Shell(algorithm + "sum in", input));
  EXPECT_EQ(Through({{"sort"}, {"checksum"}}, input), Shell("sort in | sha256sum", input));
  name_ = "a\\b\nc";
  WriteFile(dir_ / name_, input);
  EXPECT_THAT(Shell("sha256sum -c in", Through({{"checksum"}}, input)), HasSubstr("OK"));
}

TEST_F(Stages, CommandsStreamMoreThanPipesHold) {
  const std::string input = Noise(3'000'000);
  EXPECT_TRUE(
      SameBytes(Through({{"command", {"cat"}}, {"zstd"}, {"command", {"zstd", "-d"}}}, input), input));
  EXPECT_TRUE(SameBytes(Through({{"command", {"head", "-c", "10"}}}, input), input.substr(0, 10)));
}

TEST_F(Stages, ACommandMeetsNoShell) {
  EXPECT_EQ(Through({{"command", {"echo", "$HOME;", "*", "{path}"}}}, ""), "$HOME; * {path}\n");
  WriteFile(dir_ / "script", "echo ran\n");
  ASSERT_EQ(chmod((dir_ / "script").c_str(), S_IRWXU), 0);
  EXPECT_THAT(Through({{"command", {"./script"}}}, ""), HasSubstr("cannot run ./script: Exec format error"));
}

TEST_F(Stages, ACommandInheritsNoDescriptorOrSignalMask) {
  const Fd inheritable(open("/dev/null", O_RDONLY));
  // The fourth is the directory that ls reads.
  EXPECT_EQ(Through({{"command", {"ls", "/proc/self/fd"}}}, ""), "0\n1\n2\n3\n");
  EXPECT_EQ(Through({{"command", {"grep", "SigBlk", "/proc/self/status"}}}, ""),
            "SigBlk:\t0000000000000000\n");
}

TEST_F(Stages, AFailingCommandIsQuoted) {
  EXPECT_EQ(Through({Script("echo part; echo broken >&2; exit 3")}, Noise(kMiB)),
            "<command: sh ended with status 3, saying \"broken\">");
  EXPECT_EQ(Through({Script("kill -9 $$"), {"gzip"}}, ""), "<command: sh was killed by signal 9>");
  EXPECT_THAT(Through({{"command", {"no-such-program"}}}, ""),
              HasSubstr("cannot run no-such-program: No such"));
}

TEST_F(Stages, ACommandThatPrintsWithoutEndIsStopped) {
  recipe_.max_output_bytes = kMiB;
  EXPECT_THAT(Through({{"command", {"yes"}}, {"zstd"}}, ""), HasSubstr("yes printed more than 1"));
  EXPECT_THAT(Through({Script("yes >&2")}, Noise(kMiB)), HasSubstr("sh printed more than 1"));
}

TEST_F(Stages, ACommandThatHangsIsKilledWithItsChildren) {
  recipe_.timeout = 2s;
  EXPECT_THAT(Through({Script("sleep 600 & echo $! > pid; wait")}, Noise(kMiB)),
              HasSubstr("time limit of 2"));
  EXPECT_TRUE(Eventually([&] { return Shell("cat /proc/$(cat pid)/cmdline || true", "").empty(); }));
}

TEST_F(Stages, GivingWayDoesNotCountAgainstTheTimeLimit) {
  recipe_.timeout = 1s;
  first_pause_ = 1200ms;
  EXPECT_EQ(Through({{"sort"}}, "b\na\n"), "a\nb\n");
}

}  // namespace
}  // namespace tierfs::test

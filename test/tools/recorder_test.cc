#include "fs/tracing/recorder.h"

#include <sys/resource.h>

#include <csignal>
#include <map>

#include "base/text.h"
#include "fs/tracing/path_cell.h"
#include "test/support/eventually.h"
#include "test/tools/traces.h"

namespace tierfs::test {
namespace {

using testing::HasSubstr;
using testing::Optional;
using trace::Access;
using trace::Recorder;

void AddRows(Recorder& recorder, const std::string& path, uint64_t count) {
  const Recorder::Name name = Recorder::NameOf(path);
  for (uint64_t row = 0; row < count; ++row) {
    recorder.Add({.start = Clock::Now(), .end = Clock::Now(), .name = name, .offset = row, .size = 1});
  }
}

// For each path, how many rows it has. Their offsets must count up.
std::map<std::string, uint64_t> CountRows(const Path& file) {
  std::map<std::string, uint64_t> counts;
  const std::unique_ptr<trace::Reader> reader = *trace::Reader::Open(file);
  Access row;
  Result<bool> got;
  while ((got = reader->Next(row)) && *got) EXPECT_EQ(row.offset, counts[std::string(row.path)]++);
  EXPECT_TRUE(got.ok()) << got.error().Message();
  return counts;
}

class Recording : public testing::Test {
 protected:
  const TempDir folder_{TempDir::kMemory};
  const Path file_ = folder_ / "trace.csv";
};

TEST(PathCell, StaysTextInASpreadsheet) {
  for (const std::string path : {"=1+2", "+a", "-a", "@a", "'a", "#a", " a", "＝a", "007", "1e5", "3/4",
                                 "Mar-1", "TRUE", "12:30 pm"}) {
    EXPECT_EQ(trace::PathToCell(path), "./" + path);
  }
  for (const std::string path : {"a", "out/0.dat", "0.dat", ".hidden", "é", "march", "a=b", "a\\x41"}) {
    EXPECT_EQ(trace::PathToCell(path), path);
  }
  EXPECT_EQ(trace::PathToCell("=a,\"b\""), "\"./=a,\"\"b\"\"\"");
  EXPECT_EQ(trace::PathToCell("\xFF\r\\ "), "./\\xff\\x0d\\x5c\\x20");
}

TEST_F(Recording, EveryByteOfAPathComesBack) {
  std::map<std::string, uint64_t> paths;
  for (const char* path :
       {"a,b", "\"", "a\r\nb", "\n\n", "\\x41", "=\\x41", "a\u00A0", "a\n\uFEFFb", "# a", "time"}) {
    paths[path] = 1;
  }
  for (int byte = 1; byte < 256; ++byte) {
    const std::string alone(1, static_cast<char>(byte));
    for (const std::string& path : {alone, "a" + alone, alone + "z", "a" + alone + "z"}) paths[path] = 1;
  }
  {
    const std::unique_ptr<Recorder> recorder = *Recorder::Open(file_);
    for (const auto& [path, count] : paths) AddRows(*recorder, path, count);
  }
  EXPECT_TRUE(IsUtf8(ReadFile(file_)));
  EXPECT_EQ(CountRows(file_), paths);
}

TEST_F(Recording, ReplacesTheFileAndWritesUnasked) {
  WriteFile(file_, std::string(1000, 'x'));
  const std::unique_ptr<Recorder> recorder = *Recorder::Open(file_);
  const Instant start = Clock::Now();
  recorder->Add(
      {start, start + std::chrono::milliseconds(1500), Access::Op::kWrite, 7, Recorder::NameOf("f"), 2, 3});
  ASSERT_TRUE(Eventually([&] { return ReadFile(file_).ends_with(",7\n"); }));
  EXPECT_THAT(ReadFile(file_), testing::MatchesRegex("time,op,path,offset,size,duration,thread\n"
                                                     "[0-9]+\\.[0-9]{6},write,f,2,3,1\\.500000,7\n"));
  EXPECT_THAT(Recorder::Open(file_).error().Message(), HasSubstr("another mount records to it"));
}

TEST_F(Recording, ConcurrentRowsAllArriveInOrder) {
  constexpr uint64_t kEach = 50'000;
  const std::unique_ptr<Recorder> recorder = *Recorder::Open(file_, std::chrono::minutes(1));
  {
    std::vector<std::jthread> threads;
    for (const char* path : {"a", "b", "c"})
      threads.emplace_back([&, path] { AddRows(*recorder, path, kEach); });
  }
  recorder->Flush();
  EXPECT_EQ(recorder->failure(), std::nullopt);
  EXPECT_EQ(CountRows(file_), (std::map<std::string, uint64_t>{{"a", kEach}, {"b", kEach}, {"c", kEach}}));
}

TEST_F(Recording, AFileThatFillsKeepsWholeRowsAndSaysSo) {
  const std::unique_ptr<Recorder> recorder = *Recorder::Open(file_);
  AddRows(*recorder, "a", 10);
  recorder->Flush();
  rlimit usual{};
  getrlimit(RLIMIT_FSIZE, &usual);
  const rlimit small{.rlim_cur = 1000, .rlim_max = usual.rlim_max};
  std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &small);
  AddRows(*recorder, "b", 100'000);
  recorder->Flush();
  setrlimit(RLIMIT_FSIZE, &usual);
  EXPECT_THAT(recorder->failure(), Optional(HasSubstr("incomplete: File too large")));
  EXPECT_TRUE(ReadFile(file_).ends_with("\n"));
  EXPECT_EQ(CountRows(file_).at("a"), 10);
}

TEST_F(Recording, AFileThatStallsEndsTheTraceAndNotTheJob) {
  ASSERT_EQ(mkfifo(file_.c_str(), 0600), 0);
  EXPECT_EQ(Recorder::Open(file_).code(), ENXIO) << "nobody reads it";
  const Fd idle_reader = OpenPath(file_, O_RDONLY | O_NONBLOCK);
  const std::unique_ptr<Recorder> recorder = *Recorder::Open(file_, std::chrono::milliseconds(50));
  AddRows(*recorder, "a", 200'000);
  EXPECT_THAT(recorder->failure(), Optional(HasSubstr("stopped taking rows")));
}

}  // namespace
}  // namespace tierfs::test

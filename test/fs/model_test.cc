#include <grp.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <cstdlib>
#include <iostream>

#include "test/fs/fault.h"
#include "test/fs/reference/model_run.h"
#include "test/fs/reference/must.h"

namespace tierfs::test {
namespace {

TEST(ModelTest, TheCoreAnswersAndLandsAsTheModelDoes) {
  Entrance core;
  for (const uint64_t seed : Seeds(48)) {
    const Result<> result = RunAgainstModel(seed, core);
    ASSERT_TRUE(result.ok()) << result.error().Message();
  }
}

// In this run a file lands in place while another is about to replace one of its links.
TEST(ModelTest, ALookAtTheBackingFileThatIsOutOfDateMakesNoConflict) {
  const Fault late(TempDir().path().parent_path(), Fault::Calls::kStats, Fault::kLate);
  Entrance core;
  for (int round = 0; round < 4; ++round) {
    const Result<> result = RunAgainstModel(30, core);
    ASSERT_TRUE(result.ok()) << result.error().Message();
  }
}

TEST(ModelTest, DirectoriesLandThoughTheyCannotBeMovedIntoAnother) {
  const Fault projects(TempDir().path().parent_path(), Fault::Calls::kDirectoryCrossings, EXDEV);
  Entrance core;
  for (const uint64_t seed : Seeds(16)) {
    const Result<> result = RunAgainstModel(seed, core);
    ASSERT_TRUE(result.ok()) << result.error().Message();
  }
  EXPECT_GT(projects.hits(), 0);
}

// Root passes every permission check, and would hide a landing that a read-only mode gets in the way of.
[[noreturn]] void RunAsAnOrdinaryUser() {
  constexpr uid_t kNobody = 65534;
  if (geteuid() == 0 && (setgroups(0, nullptr) != 0 || setgid(kNobody) != 0 || setuid(kNobody) != 0)) {
    std::_Exit(2);
  }
  Entrance core;
  for (const uint64_t seed : Seeds(16)) {
    const Result<> result = RunAgainstModel(seed, core, /*read_only_modes=*/true);
    if (result.ok()) continue;
    std::cerr << result.error().Message() << '\n';
    std::_Exit(1);
  }
  std::_Exit(0);
}

TEST(ModelTest, AnOrdinaryUserLandsReadOnlyFilesAndDirectories) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_EXIT(RunAsAnOrdinaryUser(), testing::ExitedWithCode(0), "");
}

TEST(ModelTest, TheModelAnswersAsTheKernelDoes) {
  for (const uint64_t seed : Seeds(20)) {
    const TempDir dir;
    SyscallDriver kernel(dir.path());
    Must(kernel.Chmod("", 0755));
    Model model;
    Player on_model(model);
    Player on_kernel(kernel);
    Generator generator(seed, {.segment_bytes = kSegment, .whole_system = false, .zero_range = false}, model,
                        on_model);
    for (int step = 0; step < 300; ++step) {
      const Operation operation = generator.Next();
      const Result<std::string> wanted = on_kernel.Play(operation);
      const Result<std::string> got = on_model.Play(operation);
      ASSERT_EQ(got.code(), wanted.code()) << "seed " << seed << ": " << Describe(operation);
      ASSERT_TRUE(!got.ok() || *got == *wanted) << "seed " << seed << ": " << Describe(operation);
    }
    ASSERT_EQ(Differences(Must(ReadTree(model)), Must(ReadTree(kernel))), "") << "seed " << seed;
  }
}

TEST(ModelTest, TheComparisonSeesEachKindOfDifference) {
  using Change = Result<> (*)(Model&);
  const auto tree_after = [](Change change) {
    Model model;
    Must(model.Put("f", "data"));
    Must(model.Put("g", "data"));
    Must(change(model));
    for (const char* path : {"", "f", "g"}) {
      if (Must(model.Stat(path)).st_mtim.tv_sec < 0) Must(model.SetMtime(path, {1, 0}));
    }
    return Must(ReadTree(model));
  };
  const Tree plain = tree_after([](Model&) { return Result<>(); });
  EXPECT_EQ(Differences(plain, plain), "");
  for (const Change change : std::initializer_list<Change>{
           [](Model& model) { return model.Patch("f", 1, "x"); },
           [](Model& model) { return model.Chmod("f", 0600); },
           [](Model& model) { return model.SetMtime("", {1, 1}); },
           [](Model& model) { return model.SetXattr("f", "user.x", ""); },
           [](Model& model) { return model.Put(".tierfs-1", ""); },
           [](Model& model) { return model.Unlink("g").ok() ? model.Link("f", "g") : Error{}; }}) {
    EXPECT_NE(Differences(plain, tree_after(change)), "");
  }
}

}  // namespace
}  // namespace tierfs::test

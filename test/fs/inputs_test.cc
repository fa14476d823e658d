// What is asked of the backing directory, and when: `revalidate`, inotify, and looking ahead.

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/mman.h>

#include <random>

#include "test/fs/core_fixture.h"

namespace tierfs::test {
namespace {

using placement::kNeverRevalidate;

class InputsTest : public CoreTest {
 protected:
  InputsTest() {
    options().watch_backing = false;
    options().cached_inodes = 4096;
  }

  uint64_t Requests() { return volume().Status().backing_requests; }
  // What `work` asks, once the background has done with what came before.
  uint64_t RequestsOf(const std::function<void()>& work) {
    for (uint64_t before = UINT64_MAX; std::exchange(before, Requests()) != before;)
      std::this_thread::sleep_for(200ms);
    const uint64_t before = Requests();
    work();
    return Requests() - before;
  }

  static std::string Numbered(const std::string& dir, size_t number) {
    return fmt::format("{}/{:04}", dir, number);
  }
  void Seed(const std::string& dir, size_t files) {
    Must(backing().MakeDir(dir));
    for (size_t number = 0; number < files; ++number) Must(backing().Put(Numbered(dir, number), "data"));
  }

  void SeedSoftware() {
    Must(backing().MakeDir("lib"));
    Must(backing().Put("lib/module", "code"));
    Must(backing().Symlink("lib/link", "module"));
  }
  void UseSoftware(const Names& names = {"link", "module"}) {
    EXPECT_EQ(ServedNames("lib"), names);
    EXPECT_EQ(Served("lib/module"), "code");
    EXPECT_EQ(Must(files().ReadLink("lib/link")), "module");
    EXPECT_EQ(Must(files().ReadXattrs("lib/module")), XattrMap());
    EXPECT_FALSE(files().Has("lib/missing"));
  }
};

TEST_F(InputsTest, UnderNeverASecondPassAsksNothingEvenBeyondTheCaches) {
  settings().revalidate_after = kNeverRevalidate;
  options().cached_inodes = 1;
  SeedSoftware();
  Must(Start());
  EXPECT_GT(RequestsOf([&] { UseSoftware(); }), 0);
  EXPECT_EQ(RequestsOf([&] { UseSoftware(); }), 0);
}

TEST_F(InputsTest, ARuleTrustsOneTreeAndLeavesTheRestChecked) {
  AddRule("/lib", {.revalidate = kNeverRevalidate});
  AddRule("/lib/STOP", {.revalidate = settings().revalidate_after});
  SeedSoftware();
  Must(Start());
  UseSoftware();
  for (const char* path : {"STOP", "lib/STOP"}) EXPECT_FALSE(files().Has(path));
  LetBeliefsExpire();
  EXPECT_EQ(RequestsOf([&] { EXPECT_EQ(Served("lib/module"), "code"); }), 0);
  for (const char* path : {"STOP", "lib/STOP"}) Must(backing().Put(path, ""));
  LetBeliefsExpire();
  for (const char* path : {"STOP", "lib/STOP"}) EXPECT_TRUE(files().Has(path)) << path;
}

TEST_F(InputsTest, AKeptStateStartsWarmWithWhatTheLastJobLanded) {
  settings().revalidate_after = kNeverRevalidate;
  options().keep = true;
  SeedSoftware();
  Must(backing().Put("lib/old", ""));
  Must(Start());
  UseSoftware({"link", "module", "old"});
  Must(files().Unlink("lib/old"));
  Must(files().Put("lib/new", ""));
  Must(Finish());
  for (int job = 0; job < 2; ++job) {
    Must(Start());
    EXPECT_EQ(RequestsOf([&] { UseSoftware({"link", "module", "new"}); }), 0);
    Must(Finish());
  }
}

TEST_F(InputsTest, AKeptListingDoesNotOutliveAJobThatDidNotKeepItUp) {
  const Duration usual = std::exchange(settings().revalidate_after, kNeverRevalidate);
  options().keep = true;
  SeedSoftware();
  Must(Start());
  UseSoftware();
  Must(Finish());
  Must(backing().Put("lib/theirs", ""));
  settings().revalidate_after = usual;
  Must(Start());
  Must(files().Unlink("lib/link"));
  Must(Finish());
  settings().revalidate_after = kNeverRevalidate;
  Must(Start());
  EXPECT_EQ(ServedNames("lib"), (Names{"module", "theirs"}));
}

TEST_F(InputsTest, ALongTimeIsNotCountedFromBeforeTheMount) {
  settings().revalidate_after = std::chrono::years(5);
  options().keep = true;
  SeedSoftware();
  Must(Start());
  UseSoftware();
  Must(Finish());
  Must(backing().Put("lib/module", "newer code"));
  Must(Start());
  EXPECT_EQ(Served("lib/module"), "newer code");
}

TEST_F(InputsTest, AWrongWordDestroysNobodysFile) {
  settings().revalidate_after = kNeverRevalidate;
  const Names known{"patched", "removed", "replaced", "rewritten"};
  for (const std::string& path : known) Must(backing().Put(path, "first"));
  Must(Start());
  EXPECT_EQ(ServedNames(), known);
  for (const std::string& path : known) EXPECT_EQ(Must(files().Stat(path)).st_size, 5);
  EXPECT_EQ(Served("patched"), "first");
  for (const std::string& path : known) Must(backing().Put(path, "theirs, and longer"));
  Must(backing().Put("made", "theirs, and longer"));

  Must(files().Patch("patched", 0, "ours!"));
  Must(files().Unlink("removed"));
  for (const char* path : {"rewritten", "made", "new"}) Must(files().Put(path, "ours!"));
  Must(files().Move("new", "replaced"));
  Must(Drain());
  EXPECT_EQ(Landed("removed"), "theirs, and longer");
  for (const std::string path : {"patched", "replaced", "rewritten", "made"}) {
    EXPECT_EQ(Landed(path), "theirs, and longer") << path;
    EXPECT_EQ(Landed(path + ".tierfs-conflict"), "ours!") << path;
  }
}

TEST_F(InputsTest, AFetchThatMeetsAnotherFileEndsTheTrustInIt) {
  settings().revalidate_after = kNeverRevalidate;
  Must(backing().Put("f", "first"));
  Must(Start());
  EXPECT_TRUE(files().Has("f"));
  Must(backing().Put("f", "the second"));
  Served("f");
  EXPECT_EQ(Served("f"), "the second");
}

TEST_F(InputsTest, StagingATreeLoadsItsNamesToo) {
  settings().revalidate_after = kNeverRevalidate;
  SeedSoftware();
  Must(Start());
  EXPECT_TRUE(Must(volume().Stage({.paths = {"lib"}})).whole);
  EXPECT_EQ(RequestsOf([&] {
              EXPECT_EQ(ServedNames("lib"), (Names{"link", "module"}));
              EXPECT_EQ(Must(files().ReadLink("lib/link")), "module");
              EXPECT_EQ(Served("lib/module"), "code");
              EXPECT_FALSE(files().Has("lib/missing"));
            }),
            0);
}

TEST_F(InputsTest, ADirectoryThatWeMadeIsNotAskedForWhatItLacks) {
  settings().revalidate_after = 600s;
  settings().prefetch = false;
  Must(Start());
  Must(files().MakeDir("d"));
  Must(files().Put("d/f", "data"));
  Must(Drain());
  EXPECT_EQ(RequestsOf([&] {
              EXPECT_FALSE(files().Has("d/g"));
              EXPECT_EQ(ServedNames("d"), Names{"f"});
            }),
            0);
}

TEST_F(InputsTest, ConcurrentChecksGoAheadOfAWalkIntoTheNextDirectory) {
  settings().revalidate_after = 600s;
  constexpr size_t kDirectories = 8;
  constexpr size_t kFiles = 8;
  Must(backing().MakeDir("top"));
  for (size_t dir = 0; dir < kDirectories; ++dir) Seed(Numbered("top", dir), kFiles);
  Must(Start());
  for (size_t at = 0; at < (kDirectories - 1) * kFiles; ++at)
    Must(files().Stat(Numbered(Numbered("top", at / kFiles), at % kFiles)));
  RequestsOf([] {});
  // Only what was asked before this is still to be had.
  const std::string next = Numbered(Numbered("top", kDirectories - 1), 0);
  Must(backing().Unlink(next));
  EXPECT_TRUE(files().Has(next));
}

TEST_F(InputsTest, ChecksFollowAnOrderThatWasSeenBefore) {
  settings().revalidate_after = 3s;
  // Each in a directory of its own, and backwards, which no walk would guess.
  constexpr size_t kFiles = 60;
  for (size_t number = 0; number < kFiles; ++number) Seed(fmt::format("{:02}", number), 1);
  const auto path = [](size_t step) { return Numbered(fmt::format("{:02}", kFiles - 1 - step), 0); };
  Must(Start());
  for (size_t step = 0; step < kFiles; ++step) Must(files().Stat(path(step)));
  LetBeliefsExpire();
  for (size_t step = 0; step + 1 < kFiles; ++step) Must(files().Stat(path(step)));
  RequestsOf([] {});
  Must(backing().Unlink(path(kFiles - 1)));
  EXPECT_TRUE(files().Has(path(kFiles - 1)));
}

TEST_F(InputsTest, WrongGuessesCostFewRequests) {
  settings().revalidate_after = 600s;
  constexpr size_t kFiles = 6000;
  constexpr size_t kUses = 300;
  Seed("d", kFiles);
  Must(Start());
  std::mt19937_64 random(1);
  for (size_t use = 0; use < kUses; ++use) Must(files().Stat(Numbered("d", random() % kFiles)));
  RequestsOf([] {});
  EXPECT_LT(Requests(), 2 * kUses);
}

TEST_F(InputsTest, WithoutPrefetchingNothingIsAskedAhead) {
  settings().revalidate_after = 600s;
  settings().prefetch = false;
  Seed("d", 100);
  Must(Start());
  for (size_t number = 0; number < 50; ++number) Must(files().Stat(Numbered("d", number)));
  RequestsOf([] {});
  Must(backing().Unlink(Numbered("d", 50)));
  EXPECT_FALSE(files().Has(Numbered("d", 50)));
}

// The backing directory is a tmpfs, of which inotify misses nothing.
class LocalInputsTest : public testing::Test, protected Rig {
 protected:
  LocalInputsTest() : Rig(BackingOn::kMemory) {
    options().cached_inodes = 4096;
    settings().prefetch = false;
    Must(backing().MakeDir("a"));
    Must(backing().MakeDir("a/b"));
    Must(backing().Put("a/b/f", "first"));
    Must(Start());
  }

  void Pause() { std::this_thread::sleep_for(2 * settings().revalidate_after); }
  // A mount anywhere on the machine ends the trust in inotify, so this may take some tries.
  bool FallsSilent() {
    return Eventually([&] {
      Pause();
      const uint64_t before = volume().Status().backing_requests;
      Must(files().Stat("a/b/f"));
      Must(files().List("a/b"));
      return !files().Has("a/b/g") && volume().Status().backing_requests == before;
    });
  }
};

TEST_F(LocalInputsTest, NothingIsAskedUntilSomethingChanges) {
  ASSERT_TRUE(FallsSilent());
  Must(backing().Put("a/b/g", ""));
  Pause();
  EXPECT_TRUE(files().Has("a/b/g"));
}

TEST_F(LocalInputsTest, AWriteThroughALinkFromElsewhereShows) {
  ASSERT_TRUE(FallsSilent());
  const Path elsewhere = ram_dir() / "link";
  std::filesystem::create_hard_link(options().backing / "a/b/f", elsewhere);
  ASSERT_TRUE(FallsSilent());
  WriteFile(elsewhere, "the second");
  Pause();
  EXPECT_EQ(Must(files().Stat("a/b/f")).st_size, 10);
}

TEST_F(LocalInputsTest, ATreeThatIsReplacedFromAboveShows) {
  ASSERT_TRUE(FallsSilent());
  Must(backing().Move("a", "old"));
  for (const char* dir : {"a", "a/b"}) Must(backing().MakeDir(dir));
  Must(backing().Put("a/b/f", "the second"));
  Pause();
  EXPECT_EQ(Must(files().Stat("a/b/f")).st_size, 10);
  ASSERT_TRUE(FallsSilent());
  Must(backing().Put("a/b/g", ""));
  Pause();
  EXPECT_TRUE(files().Has("a/b/g"));
}

TEST_F(LocalInputsTest, AnOpenSeesAWriteThroughAMapping) {
  const Fd file = OpenPath(options().backing / "a/b/f", O_RDWR);
  void* const mapping = mmap(nullptr, 5, PROT_READ | PROT_WRITE, MAP_SHARED, file.get(), 0);
  ASSERT_NE(mapping, MAP_FAILED);
  ASSERT_TRUE(FallsSilent());
  EXPECT_EQ(Must(files().Get("a/b/f")), "first");
  *static_cast<char*>(mapping) = 'F';
  Pause();
  EXPECT_EQ(Must(files().Get("a/b/f")), "First");
  munmap(mapping, 5);
}

}  // namespace
}  // namespace tierfs::test

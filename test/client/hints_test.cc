// Hints, from a shell and through the library.

#include "test/client/client_test.h"

namespace tierfs::test {
namespace {

using testing::ElementsAre;
using testing::IsEmpty;

using Hints = ClientTest;

TEST_F(Hints, AShellSetsShowsAndRemovesThem) {
  Mount();
  EXPECT_TRUE(Succeeded(Shell(R"sh(
      cd mount; touch f
      test "$(show mode f) $(show tier f)" = "async ram"
      fails "No such attribute" show pin f
      hint tier DISK f; echo abc > f
      test "$(show where f)" = "size=4 dirty=4 pinned=0 tier.ram=0 tier.disk=4"
      test "$(show where:1+2 f)" = "size=2 dirty=2 pinned=0 tier.ram=0 tier.disk=2"
      hint pin ram f; test "$(show pin f)" = ram
      until [[ $(show where f) == *"pinned=4 tier.ram=4"* ]]; do sleep 0.01; done
      hint mode scratch f; hint lifetime 1.5h f
      test "$(show mode f) $(show lifetime f)" = "scratch 5400s"
      for name in lifetime mode tier pin; do setfattr -x user.tierfs.$name f; done
      test "$(show mode f) $(show tier f)" = "async ram"
      fails "No such attribute" show pin f
      test "$(show do:evict f) $(cat ../store/f)" = "done abc"
      test "$(show do:prefetch:2+0:disk f)" = done
      test "$(show where f)" = "size=4 dirty=0 pinned=0 tier.ram=0 tier.disk=2"
      for bad in "mode fast" "tier tape" "pin tape" "lifetime soon" "lifetime 1h" "mdoe sync" "where x" \
          "do:flush 1" "next 4+1" "next 1" "next ,"; do
        fails "Invalid argument" hint $bad f
      done
      for bad in mdoe do do:run do:flush:1 wait:1 where:x+y next:1; do fails "Invalid argument" show $bad f; done
      fails "Stale file handle" show wait:1:0 f)sh")));
}

TEST_F(Hints, DirectoriesPassThemToNewFilesAndTheyBeatRules) {
  create_directories(store_ / "d/old");
  WriteFile(disk_ / "rules.toml", "[[rule]]\nmatch = \"*.tmp\"\nmode = \"scratch\"\ntier = \"ram\"\n");
  Mount({"--config", disk_ / "rules.toml"});
  EXPECT_TRUE(Succeeded(Shell(R"sh(
      cd mount; touch d/before
      hint mode sync d; hint tier disk d; mkdir d/new; hint pin disk d/new
      echo a > d/old/a.tmp; echo b > d/new/b
      test "$(cat ../store/d/old/a.tmp ../store/d/new/b | xargs)" = "a b"
      test "$(show mode d/before) $(show mode d/new) $(show tier d/old/a.tmp)" = "async sync disk"
      mv d/new/b b
      test "$(show mode b) $(show where b)" = "sync size=2 dirty=0 pinned=2 tier.ram=0 tier.disk=2"
      setfattr -x user.tierfs.mode d; echo c > d/c.tmp
      fails "No such attribute" show mode d
      test "$(show mode d/c.tmp) $(show mode d/old/a.tmp)" = "scratch sync")sh")));
}

TEST_F(Hints, ADirectoryThatMovesPassesOnThoseOfItsNewPlace) {
  Mount();
  EXPECT_TRUE(Succeeded(Shell(R"sh(
      cd mount; mkdir -p hinted plain/a/b; hint mode sync hinted; touch plain/a/b/1
      mv plain/a hinted; touch hinted/a/b/2
      hint mode bypass hinted/a; touch hinted/a/b/3
      mv hinted/a/b plain; touch plain/b/4
      test "$(for name in 1 2 3 4; do show mode plain/b/$name; echo; done | xargs)" = "async sync bypass async")sh")));
}

TEST_F(Hints, TheyNeverLandAndNoCopyCarriesThem) {
  ASSERT_TRUE(Succeeded(Shell("mkdir store/theirs; hint mode scratch store/theirs; echo old > store/old")));
  const Timestamp ctime = Timestamp::From(Stat(store_ / "old").st_ctim);
  Mount();
  EXPECT_TRUE(Succeeded(Shell(R"sh(
      mkdir mount/d; hint tier disk mount/d; hint pin disk mount/d; hint tier disk mount/old
      echo x > mount/d/f; hint mode bypass mount/d/f; setfattr -n user.mine -v 1 mount/d/f
      tierfs flush mount; echo rewritten > mount/d/f; test "$(show mode mount/d/f)" = bypass
      echo kept > mount/theirs/f
      cp -a mount copied; rsync -aX mount/ synced
      for tree in mount copied synced; do test "$(getfattr -R -m '^user|tierfs' $tree | grep -v '^#' | xargs)" = user.mine; done
      )sh")));
  UnmountTierfs();
  EXPECT_THAT(Xattrs(store_ / "d"), IsEmpty());
  EXPECT_THAT(Xattrs(store_ / "d/f"), ElementsAre(testing::Pair("user.mine", "1")));
  EXPECT_EQ(ReadFile(store_ / "theirs/f"), "kept\n");
  EXPECT_EQ(Timestamp::From(Stat(store_ / "old").st_ctim), ctime);
}

TEST_F(Hints, TheySurviveACrashAndAChangeOfAttributesOutside) {
  Mount();
  ASSERT_TRUE(Succeeded(Shell(R"sh(
      cd mount; mkdir tmp; hint mode scratch tmp; echo a > tmp/a
      echo b > b; hint mode scratch b; hint lifetime 1h b
      echo c > c; hint tier disk c; hint pin disk c; tierfs flush .)sh")));
  Crash();
  ASSERT_TRUE(Succeeded(Shell("chmod 700 store/tmp store/c")));
  Mount();
  EXPECT_TRUE(Succeeded(Shell(R"sh(
      cd mount; echo new > tmp/new
      test "$(cat tmp/a b c | xargs)" = "a b c"
      test "$(show mode tmp/a) $(show mode tmp/new) $(show mode b)" = "scratch scratch scratch"
      test "$(show lifetime b) $(show tier c) $(show pin c)" = "3600s disk disk")sh")));
  UnmountTierfs();
  EXPECT_THAT(ListNames(store_), ElementsAre("c", "tmp"));
  EXPECT_THAT(ListNames(store_ / "tmp"), IsEmpty());
}

TEST_F(Hints, ScratchLandsWhenItLeavesItsDirectoryOrIsToldTo) {
  WriteFile(store_ / "replaced", "old\n");
  Mount();
  ASSERT_TRUE(Succeeded(Shell(R"sh(
      cd mount; mkdir tmp; echo 0 > tmp/before; hint mode scratch tmp; mkdir -p tmp/run/deep tmp/gone
      for name in moved run/deep/f flushed told renamed gone/f; do echo $name > tmp/$name; done
      mv tmp/moved tmp/run .; mv tmp/renamed tmp/still
      show do:flush tmp/flushed; hint mode async tmp/told
      for name in own heir undone; do echo $name > $name; hint mode scratch $name; done
      mv own own2; mv heir replaced; setfattr -x user.tierfs.mode undone)sh")));
  UnmountTierfs();
  EXPECT_TRUE(Succeeded(Shell(R"sh(
      cd store
      test "$(find . -mindepth 1 -printf '%P\n' | sort | xargs)" = \
          "moved replaced run run/deep run/deep/f tmp tmp/before tmp/flushed tmp/told undone"
      test "$(cat moved replaced run/deep/f undone | xargs)" = "moved heir run/deep/f undone")sh")));
}

TEST_F(Hints, WhatHasBegunToLandOrIsWaitedForCannotBecomeScratch) {
  for (const char* name : {"landed", "rewritten", "replaced", "checkpoint1"}) WriteFile(store_ / name, "old");
  Mount();
  WriteFile(mount_ / "rewritten", "new");
  WriteFile(mount_ / "heir", "new");
  rename(mount_ / "heir", mount_ / "replaced");
  WriteFile(mount_ / "checkpoint2", "new");
  remove(mount_ / "checkpoint1");
  for (const char* name : {"landed", "rewritten", "replaced"})
    EXPECT_EQ(tierfs_set_mode(In(name).c_str(), "scratch"), -EBUSY) << name;
  EXPECT_EQ(tierfs_set_mode(In("checkpoint2").c_str(), "scratch"), -EBUSY);
  UnmountTierfs();
  EXPECT_THAT(ListNames(store_), ElementsAre("checkpoint2", "landed", "replaced", "rewritten"));
  EXPECT_EQ(ReadFile(store_ / "rewritten") + ReadFile(store_ / "replaced"), "newnew");
}

TEST_F(Hints, AHintThatRacesALandingEitherHoldsOrIsRefused) {
  MountTierfs({"--flush", "write"});
  std::vector<std::string> landing;
  for (int number = 100; number < 300; ++number) {
    const std::string name = std::to_string(number);
    const Fd file = OpenPath(mount_ / name, O_WRONLY | O_CREAT);
    const int result = tierfs_set_mode(In(name).c_str(), "scratch");
    ASSERT_THAT(result, testing::AnyOf(0, -EBUSY));
    WriteAt(file, 0, name);
    if (result != 0) landing.push_back(name);
  }
  UnmountTierfs();
  EXPECT_EQ(ListNames(store_), landing);
}

TEST_F(Hints, AnOpenFileBecomesScratchButNotSync) {
  Mount();
  {
    const Fd file = OpenPath(mount_ / "f", O_WRONLY | O_CREAT);
    EXPECT_EQ(tierfs_set_mode(In("f").c_str(), "sync"), -EBUSY);
    ASSERT_EQ(tierfs_set_mode(In("f").c_str(), "scratch"), 0);
    ASSERT_EQ(tierfs_set_tier(In("f").c_str(), "disk"), 0);
    WriteAt(file, 0, data_);
  }
  EXPECT_EQ(Where("f").disk, data_.size());
  EXPECT_EQ(Counter("/dirty_bytes"), 0);
  ASSERT_EQ(tierfs_flush(mount_.c_str()), 0);
  EXPECT_THAT(ListNames(store_), IsEmpty());
  ASSERT_EQ(tierfs_set_mode(In("f").c_str(), "sync"), 0);
  const Fd file = OpenPath(mount_ / "f", O_WRONLY);
  WriteAt(file, data_.size(), "!");
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "f"), data_ + "!"));
}

TEST_F(Hints, ALifetimeRemovesOnlyScratch) {
  Mount();
  create_directory(mount_ / "tmp");
  ASSERT_EQ(tierfs_set_lifetime(In("tmp").c_str(), 300), 0);
  WriteFile(mount_ / "tmp/kept", "x");
  ASSERT_EQ(tierfs_set_mode(In("tmp").c_str(), "scratch"), 0);
  const Fd spared = OpenPath(mount_ / "tmp/open", O_WRONLY | O_CREAT);
  {
    const Fd file = OpenPath(mount_ / "tmp/forever", O_WRONLY | O_CREAT);
    ASSERT_EQ(tierfs_set_lifetime(In("tmp/forever").c_str(), 0), 0);
  }
  WriteFile(mount_ / "own", "x");
  ASSERT_EQ(tierfs_set_mode(In("own").c_str(), "scratch"), 0);
  ASSERT_EQ(tierfs_set_lifetime(In("own").c_str(), 50), 0);
  WriteFile(mount_ / "tmp/brief", "x");
  EXPECT_TRUE(Eventually([&] { return !exists(mount_ / "tmp/brief") && !exists(mount_ / "own"); }));
  EXPECT_THAT(ListNames(mount_ / "tmp"), ElementsAre("forever", "kept", "open"));
}

TEST_F(Hints, AReaderMayMoveDataAndOnlyAWriterMaySetHints) {
  if (geteuid() != 0) GTEST_SKIP() << "acting as another user needs root";
  Mount({"--allow-other"});
  EXPECT_TRUE(Succeeded(Shell(R"sh(
      chmod 755 . mount; echo x > mount/public; echo x > mount/private
      chmod 444 mount/public; chmod 600 mount/private
      export -f show hint fails
      setpriv --reuid 65534 --regid 65534 --clear-groups bash -exc '
        for request in do:flush do:evict do:prefetch next:1:0+1; do test "$(show $request mount/public)" = done; done
        fails "Permission denied" hint mode scratch mount/public
        fails "Permission denied" show do:flush mount/private')sh")));
  EXPECT_THAT(ListNames(store_), ElementsAre("public"));
}

}  // namespace
}  // namespace tierfs::test

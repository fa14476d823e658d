// The two interfaces over the store: Namespace and Layouts.

#include <gtest/gtest.h>

#include "metad/layout/layouts.h"
#include "metad/namespace/namespace.h"
#include "test/support/temp_dir.h"

namespace tierfs::metad {
namespace {

using Ids = std::vector<FileId>;
using Counts = std::array<uint64_t, 3>;

constexpr size_t kCached = 8;

class TablesTest : public testing::Test {
 protected:
  TablesTest() {
    Reopen();
    Txn(*names_).Add(kRootId).attrs = {.mode = S_IFDIR, .links = 2};
  }

  void Reopen() {
    store_.reset();
    store_ = *Store::Open(state_ / "records", Store::Access::kReadWrite);
    names_ = *Namespace::Open(*store_, kCached);
    layouts_ = std::make_unique<Layouts>(*store_, kCached);
  }

  FileId Make(const Link& name, mode_t mode = S_IFREG) {
    Txn txn(*names_);
    Inode& inode = txn.Add();
    inode.attrs = {.mode = mode, .links = 1};
    txn.AddName(inode, name);
    return inode.id;
  }

  void With(FileId id, const std::function<void(Txn&, Inode&)>& change) {
    Txn txn(*names_);
    change(txn, **txn.Get(id));
  }

  // Entries, residents and unsettled directory entries.
  Counts RootCounts() {
    Txn txn(*names_);
    const Inode& root = **txn.Get(kRootId);
    return {root.entries, root.residents, root.unsettled};
  }

  void Save(Layout& layout) {
    Batch batch;
    Layouts::Save(layout, batch);
    store_->Stage(std::move(batch));
  }

  const Link a_{kRootId, "a"};
  const Link b_{kRootId, "b"};
  test::TempDir state_{test::TempDir::kMemory};
  std::unique_ptr<Store> store_;
  std::unique_ptr<Namespace> names_;
  std::unique_ptr<Layouts> layouts_;
};

using NamespaceTest = TablesTest;
using LayoutsTest = TablesTest;

TEST_F(NamespaceTest, CountsAndThePendingIndexFollowAFileThroughItsLife) {
  const FileId id = Make(a_);
  const auto expect = [&](const char* stage, Counts counts, const Ids& pending) {
    Reopen();
    EXPECT_EQ(RootCounts(), counts) << stage;
    EXPECT_EQ(*names_->PendingInodes(), pending) << stage;
  };
  expect("made", {1, 0, 1}, {id});
  With(id, [&](Txn& txn, Inode& inode) { txn.SetIntent(inode, {.kind = Intent::Kind::kCreate, .to = a_}); });
  expect("landing", {1, 1, 1}, {id});
  With(id, [&](Txn& txn, Inode& inode) {
    txn.AddBackingLink(inode, a_);
    txn.SetIntent(inode, {});
  });
  expect("landed", {1, 1, 0}, {});
  With(id, [&](Txn& txn, Inode& inode) {
    txn.RemoveName(inode, a_);
    txn.AddName(inode, b_);
  });
  expect("renamed", {1, 1, 2}, {id});
  With(id, [&](Txn& txn, Inode& inode) {
    txn.RemoveName(inode, b_);
    inode.attrs.links = 0;
    txn.SetRole(inode, FileEvent::kRetained, b_);
  });
  expect("a ghost", {0, 2, 2}, {id});
  With(id, [&](Txn& txn, Inode& inode) {
    txn.SetRole(inode, FileEvent::kLetGo);
    txn.RemoveBackingLink(inode, a_);
    txn.Erase(inode);
    EXPECT_EQ(txn.Get(id).code(), ESTALE);
  });
  expect("gone", {0, 0, 0}, {});
  EXPECT_EQ(Txn(*names_).Get(id).code(), ESTALE);
  EXPECT_FALSE(store_->Get(DentryKey(a_))->has_value());
}

TEST_F(NamespaceTest, ListsOneDirectoryAndNamesPaths) {
  const FileId directory = Make(b_, S_IFDIR);
  const FileId file = Make({directory, "inner"});
  Make(a_);
  std::string seen;
  const auto visit = [&](std::string_view name, const Dentry& dentry) {
    seen.append(name).append(S_ISDIR(dentry.type) ? "/ " : " ");
  };
  ASSERT_EQ(names_->ForEachDentry(kRootId, visit).code(), 0);
  EXPECT_EQ(seen, "a b/ ");
  With(file, [](Txn& txn, Inode& inode) { EXPECT_EQ(txn.PathOf(inode), "b/inner"); });
}

TEST_F(NamespaceTest, ManyLinksOutlastAReopenAndKeepTheRecordSmall) {
  const FileId id = Make(a_);
  const auto link = [](int number) { return Link{kRootId, std::to_string(number)}; };
  With(id, [&](Txn& txn, Inode& inode) {
    for (int number = 0; number < 1000; ++number) txn.AddName(inode, link(number));
    for (int number = 0; number < 600; ++number) txn.AddBackingLink(inode, link(number));
    for (int number = 0; number < 100; ++number) txn.RemoveName(inode, link(number));
  });
  for (int round = 0; round < 2; ++round, Reopen()) {
    With(id, [&](Txn&, Inode& inode) {
      EXPECT_EQ(inode.names.front(), a_);
      EXPECT_EQ(std::tuple(inode.names.size(), inode.backing_links.size(), inode.unnamed_backing_links()),
                std::tuple(901, 600, 100));
      EXPECT_TRUE(inode.HasName(link(999)) && !inode.HasName(link(99)) && inode.HasBackingLink(link(99)));
      EXPECT_LT(Encode(inode).size(), 200);
    });
  }
}

TEST_F(NamespaceTest, IdsAreNeverReused) {
  FileId last = kRootId;
  for (const int count : {1, 5000, 1}) {
    for (int made = 0; made < count; ++made) {
      const FileId id = Txn(*names_).NewId();
      ASSERT_GT(id, last);
      last = id;
    }
    Reopen();
  }
}

TEST_F(NamespaceTest, TheCacheDropsIdleInodesAndKeepsThoseInUse) {
  const FileId idle = Make(a_);
  const FileId open = Make(b_);
  // This field is not stored, so it shows whether an inode was read again.
  With(idle, [](Txn& txn, Inode& inode) {
    inode.grown = true;
    txn.Edit(inode).attrs.size = 7;
  });
  With(open, [](Txn&, Inode& inode) { inode.opens = 1; });
  for (size_t other = 0; other < 4 * kCached; ++other) Make({kRootId, std::to_string(other)});

  Txn txn(*names_);
  EXPECT_FALSE(txn.Find(idle)->grown);
  EXPECT_EQ(txn.Find(idle)->attrs.size, 7U);
  EXPECT_EQ(txn.Find(open)->opens, 1U);
  EXPECT_EQ(txn.GetDentry(a_).want, idle);
}

TEST(RecordCache, StaysWithinItsCapacityAndKeepsWhatWasUsedLast) {
  RecordCache<int, int> cache(kCached);
  cache.Insert(0, 0);
  for (int key = 1; key < 100; ++key) {
    cache.Insert(key, key);
    cache.Trim([](int) { return false; });
    ASSERT_LE(cache.size(), kCached);
    ASSERT_NE(cache.Find(0), nullptr);
  }
}

TEST(RecordCache, KeepsWhatIsPinnedWithoutLookingAtAllOfItEachTime) {
  constexpr int kPinned = 1000;
  constexpr int kAll = 20 * kPinned;
  RecordCache<int, int> cache(kCached);
  int looks = 0;
  for (int key = 0; key < kAll; ++key) {
    cache.Insert(key, key);
    cache.Trim([&](int value) { return ++looks, value < kPinned; });
    ASSERT_LE(cache.size(), 3 * kPinned);
  }
  EXPECT_LE(looks, 2 * kAll);
  for (int key = 0; key < kPinned; ++key) ASSERT_NE(cache.Find(key), nullptr);
}

TEST_F(NamespaceTest, AWatchTellsOurLandingsFromOtherChanges) {
  const FileId id = Make(a_);
  Txn txn(*names_);
  const auto watch = txn.StartWatch(kRootId);
  const auto elsewhere = txn.StartWatch(id);
  const auto expired = txn.StartWatch(kRootId);
  expired->expires = Instant::min();
  txn.SetIntent(*txn.Find(id), {Intent::Kind::kMove, {kRootId, Link::HiddenName(1, 2), true}, a_});
  EXPECT_EQ(watch->touched.size(), 1U);
  EXPECT_TRUE(watch->touched.contains("a"));
  EXPECT_TRUE(elsewhere->touched.empty());
  EXPECT_TRUE(expired->touched.empty());

  txn.OutdateWatches(kRootId, "a");
  EXPECT_FALSE(watch->outdated);
  txn.OutdateWatches(kRootId, "b");
  EXPECT_TRUE(watch->outdated);
  EXPECT_FALSE(elsewhere->outdated);
}

TEST_F(NamespaceTest, ALargeTxnReadsItsOwnLastWord) {
  constexpr uint64_t kInodes = 300;
  const FileId erased = Make(a_);
  Txn txn(*names_);
  txn.Erase(**txn.Get(erased));
  for (const uint64_t round : {1000, 2000, 3000}) {
    for (uint64_t ino = 1; ino <= kInodes; ++ino) {
      txn.batch().Put(Key(Table::kAlias, 0, ino), Encode(round + ino));
      ASSERT_EQ(txn.NumberFor(0, ino), round + ino);
    }
    if (round == 2000) txn.Stage();
    for (uint64_t ino = 1; ino <= kInodes; ++ino) ASSERT_EQ(txn.NumberFor(0, ino), round + ino);
    EXPECT_EQ(txn.Find(erased), nullptr);
  }
}

TEST_F(NamespaceTest, InodeNumbersAreDistinctAndLast) {
  EXPECT_EQ(Txn(*names_).NumberFor(0, 42), 42U);
  const uint64_t foreign = Txn(*names_).NumberFor(9, 42);
  Txn(*names_).RetireInode({.ino = 42});
  const uint64_t reused = Txn(*names_).NumberFor(0, 42);
  EXPECT_NE(foreign, 42U);
  EXPECT_NE(reused, 42U);
  EXPECT_NE(reused, foreign);
  Reopen();
  EXPECT_EQ(Txn(*names_).NumberFor(9, 42), foreign);
  EXPECT_EQ(Txn(*names_).NumberFor(0, 42), reused);
}

TEST_F(NamespaceTest, ADamagedRecordStopsEveryCommit) {
  const FileId id = Make(a_);
  store_->Stage({{{Key(Table::kInode, id), "\xff"}}});
  Reopen();
  EXPECT_EQ(Txn(*names_).Find(id), nullptr);
  EXPECT_EQ(store_->Commit().code(), EIO);
}

void AddSegment(Layout& layout, uint64_t index, bool dirty) {
  const RangeSet bytes({0, 100});
  layout.segments[index] = {.live = {.bucket = {index * kPageBytes, kPageBytes}, .valid = bytes},
                            .dirty = dirty ? bytes : RangeSet()};
  layout.unsaved_segments.insert(index);
}

TEST_F(LayoutsTest, LoadsWhatWasSavedAndNoMore) {
  EXPECT_EQ(*layouts_->Find(255), nullptr);
  for (const FileId id : {255, 256}) {
    const LayoutPtr layout = *layouts_->FindOrAdd(id, id * kGiB);
    AddSegment(*layout, 0, false);
    AddSegment(*layout, id, true);
    AddSegment(*layout, 1000, true);
    Save(*layout);
    EXPECT_TRUE(layout->segments[0].live.recorded);
    layout->segments.erase(1000);
    layout->unsaved_segments.insert(1000);
    Save(*layout);
  }
  Reopen();
  const LayoutPtr layout = *layouts_->FindOrAdd(255, 0);
  EXPECT_EQ(layout->base_size, 255 * kGiB);
  EXPECT_EQ(layout->segments.size(), 2U);
  EXPECT_EQ(Ids(layout->dirty_segments.begin(), layout->dirty_segments.end()), Ids{255});
  EXPECT_EQ(layout->segments.at(255).live.bucket.offset, 255 * kPageBytes);
  EXPECT_TRUE(layout->segments.at(255).live.recorded);

  Ids seen;
  const auto visit = [&](Layout& each) -> Result<> {
    seen.insert(seen.end(), {each.id, each.segments.size()});
    return {};
  };
  ASSERT_EQ(layouts_->ForEach(visit).code(), 0);
  EXPECT_EQ(seen, (Ids{255, 2, 256, 2}));
}

TEST_F(LayoutsTest, ALayoutInUseStaysOneObject) {
  const LayoutPtr held = layouts_->Add(2);
  const std::weak_ptr<Layout> idle = layouts_->Add(3);
  for (FileId id = 4; id < 4 * kCached; ++id) layouts_->Add(id);
  EXPECT_EQ(*layouts_->Find(2), held);
  EXPECT_TRUE(idle.expired());
}

TEST_F(LayoutsTest, ADroppedLayoutLeavesNoRow) {
  const LayoutPtr layout = layouts_->Add(2);
  AddSegment(*layout, 0, true);
  Save(*layout);
  layout->segments.clear();
  layout->unsaved_segments.insert(0);
  layout->dropped = true;
  Save(*layout);
  layouts_->Forget(2);
  EXPECT_EQ(*layouts_->Find(2), nullptr);
  EXPECT_FALSE(store_->Get(Key(Table::kLayout, 2, 0))->has_value());
}

TEST_F(LayoutsTest, DamagedRowsAreAnError) {
  store_->Stage({{{Key(Table::kLayout, 2, 0), Encode(Segment{})}, {Key(Table::kLayout, 3), "\xff"}}});
  EXPECT_EQ(layouts_->ForEach([](Layout&) { return Result<>(); }).code(), EBADMSG);
  EXPECT_EQ(layouts_->FindOrAdd(3, 0).code(), EBADMSG);
}

}  // namespace
}  // namespace tierfs::metad

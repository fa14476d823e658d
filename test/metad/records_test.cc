#include "metad/store/records.h"

#include <gtest/gtest.h>

#include <bitset>
#include <random>

namespace tierfs::metad {
namespace {

constexpr uint64_t kUniverse = 96;
using Bitmap = std::bitset<kUniverse>;

Bitmap BitsOf(Range range) {
  Bitmap bits;
  for (uint64_t at = range.begin; at < range.end; ++at) bits.set(at);
  return bits;
}

// The runs of set bits, which is the one form that a RangeSet may have.
std::vector<Range> RunsOf(const Bitmap& bits) {
  std::vector<Range> runs;
  for (uint64_t at = 0; at < kUniverse; ++at) {
    if (!bits[at]) continue;
    if (runs.empty() || runs.back().end != at) runs.push_back({at, at});
    ++runs.back().end;
  }
  return runs;
}

std::vector<Range> RunsOf(const RangeSet& set) { return {set.begin(), set.end()}; }

TEST(RangeSet, AgreesWithABitmap) {
  for (unsigned seed = 0; seed < 100; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937 random(seed);
    // Some are empty, and some end before they begin.
    const auto any_range = [&] {
      const uint64_t begin = 2 + (random() % (kUniverse - 2));
      return Range{begin, std::min(kUniverse, begin - 2 + (random() % (4 + (seed % 40))))};
    };
    RangeSet set;
    Bitmap bits;
    for (int step = 0; step < 200; ++step) {
      const Range first = any_range();
      const Range second = any_range();
      RangeSet both(first);
      both.Add(second);
      if (random() % 2 == 0) {
        set.Add(both);
        bits |= BitsOf(first) | BitsOf(second);
      } else {
        set.Remove(both);
        bits &= ~(BitsOf(first) | BitsOf(second));
      }
      const std::vector<Range> runs = RunsOf(bits);
      ASSERT_EQ(RunsOf(set), runs);
      ASSERT_EQ(set.bytes(), bits.count());
      ASSERT_EQ(set.Span(), (runs.empty() ? Range{} : Range{runs.front().begin, runs.back().end}));
      const Range probe = any_range();
      ASSERT_EQ(RunsOf(set.Within(probe)), RunsOf(bits & BitsOf(probe)));
      ASSERT_EQ(set.Overlaps(probe), (bits & BitsOf(probe)).any());
    }
  }
}

TEST(RangeSet, ReachesTheLargestOffset) {
  RangeSet set(Range::From(10));
  set.Remove({20, 30});
  EXPECT_EQ(RunsOf(set), (std::vector<Range>{{10, 20}, Range::From(30)}));
  EXPECT_EQ(RunsOf(set.Slice(15, 20)), (std::vector<Range>{{0, 5}, {15, 20}}));
  set.Remove(Range::From(15));
  EXPECT_EQ(set, RangeSet({10, 15}));
}

// In the samples every stored field differs from its default and from its neighbours.
Inode SampleInode() {
  return {.number = UINT64_MAX,
          .attrs = {S_IFREG | 0640, 1, 2, 3, 4, 5, 6, {-7, 8}, {INT64_MAX, 999'999'999}, {INT64_MIN, 9}},
          .target = std::string("a\0\xff", 3),
          .xattrs = {{"user.empty", {"", false}}, {"user.gone", {std::nullopt, true}}},
          .xattrs_known = true,
          .names = {{10, "one"}, {11, "two\n"}},
          .backing_links = {{12, "three"}},
          .validator = {13, 14, 15, {16, 17}, {18, 19}},
          .racy = true,
          .epoch = 20,
          .changes = kData | kXattrs,
          .state = {Progress::kSynced, Takeover::kEmptiedReplacing, Role::kRetained},
          .intent = {Intent::Kind::kMove, {21, "from"}, {22, "to"}},

          .predecessor = 23,
          .retained_version = 31,
          .successor = 24,
          .xattr_source = 25,
          .home = {26, "home"},
          .former = Link{27, "former"},
          .scratch = true,
          .trigger = 3,
          .entries = 28,
          .residents = 29,
          .unsettled = 30};
}

Segment SampleSegment() {
  Segment segment{.live = {1, 6, {kGiB, 8192}, 4096, RangeSet({4096, 5000}), 0x8002, {}, 3, false},
                  .saved = Piece{2, 7, {kMiB, 4096}, 4096, RangeSet({4100, 4200}), 0, {}, 4, true},
                  .dirty = RangeSet({4100, 4200}),
                  .synced = true,
                  .rank = 0.1,
                  .heat = {8, 9.5, {1, 2, 3, 4, 5, 6, 7.5}},
                  .cools_at = 10.5,
                  .forecast = {11, 12, 13.5},
                  .pinned = true,
                  .scratch = true};
  segment.live.valid.Add({6000, 12288});
  segment.live.checksums[1] = 5;
  segment.live.checksums[15] = UINT32_MAX;
  return segment;
}

LayoutHeader SampleHeader() {
  return {900, 800, true, RangeSet({1, 2}), RangeSet({3, 4}), 0, 7, 8, {9, 10, 11, true, false, true}};
}
Dentry SampleDentry() { return {1, 2, 3, 4, UINT64_MAX, S_IFLNK, true}; }
Superblock SampleSuperblock() {
  return {
      "/backing", {{"ram", {{"/shm", 1}}}, {"disk", {{"/a", 2}, {"/b", 5}}, true}}, 3, UINT64_MAX, 4, "boot",
      6};
}

auto Stored(const Attributes& a) {
  return std::tie(a.mode, a.uid, a.gid, a.links, a.device, a.size, a.allocated_bytes, a.atime, a.mtime,
                  a.ctime);
}
auto Stored(const Inode& n) {
  return std::tie(n.number, n.target, n.xattrs, n.xattrs_known, n.names, n.backing_links, n.validator, n.racy,
                  n.epoch, n.changes, n.state, n.intent.kind, n.intent.from, n.intent.to, n.predecessor,
                  n.successor, n.retained_version, n.xattr_source, n.home, n.former, n.entries, n.residents,
                  n.unsettled, n.scratch, n.trigger);
}
auto Stored(const Piece& p) {
  return std::tie(p.tier, p.device, p.bucket, p.start, p.valid, p.checksummed, p.checksums, p.run, p.durable);
}
auto Stored(const Segment& s) {
  return std::tie(s.dirty, s.synced, s.rank, s.heat.references, s.heat.last, s.heat.sums, s.cools_at,
                  s.forecast.unread_bytes, s.forecast.forecaster, s.forecast.until, s.pinned, s.scratch);
}
auto Stored(const LayoutHeader& h) {
  return std::tie(h.size, h.base_size, h.cut, h.holes, h.lost, h.synced_size, h.epoch, h.opened_epoch,
                  h.file_policy);
}
auto Stored(const Dentry& s) {
  return std::tie(s.want, s.have, s.retained, s.mover, s.number, s.type, s.scratch);
}

auto Stored(const Superblock& s) {
  return std::tie(s.backing, s.segment_bytes, s.token, s.run, s.boot_id, s.tiers, s.eviction);
}

template <typename Record>
bool Same(const Record& left, const Record& right) {
  return Stored(left) == Stored(right);
}

template <typename Record>
Record RoundTrip(const Record& record) {
  return *Decode<Record>(Encode(record));
}

TEST(Records, AnInodeRoundTrips) {
  const Inode inode = RoundTrip(SampleInode());
  EXPECT_TRUE(Same(inode, SampleInode()));
  EXPECT_TRUE(Same(inode.attrs, SampleInode().attrs));
  EXPECT_TRUE(Same(RoundTrip(Inode{}), Inode{}));
}

TEST(Records, ALayoutRoundTrips) {
  EXPECT_TRUE(Same(RoundTrip(SampleHeader()), SampleHeader()));
  EXPECT_TRUE(Same(RoundTrip(LayoutHeader{}), LayoutHeader{}));
  const Segment segment = RoundTrip(SampleSegment());
  EXPECT_TRUE(Same(segment, SampleSegment()));
  EXPECT_TRUE(Same(segment.live, SampleSegment().live));
  EXPECT_TRUE(Same(segment.saved.value(), *SampleSegment().saved));
}

TEST(Records, TheSmallOnesRoundTrip) {
  EXPECT_TRUE(Same(RoundTrip(SampleDentry()), SampleDentry()));
  const Superblock super = RoundTrip(SampleSuperblock());
  EXPECT_TRUE(Same(super, SampleSuperblock()));

  const Notice notice = RoundTrip(Notice{"path", "message"});
  EXPECT_EQ(notice.path + ": " + notice.message, "path: message");
  for (unsigned bit = 0; bit < 64; ++bit) EXPECT_EQ(RoundTrip(uint64_t{1} << bit), uint64_t{1} << bit);
}

template <typename Record>
void ExpectOnlyWhole(const Record& record) {
  const std::string bytes = Encode(record);
  for (size_t size = 0; size < bytes.size(); ++size) {
    EXPECT_EQ(Decode<Record>(bytes.substr(0, size)).code(), EBADMSG) << size << " of " << bytes.size();
  }
  EXPECT_EQ(Decode<Record>(bytes + '\0').code(), EBADMSG);
}

TEST(Records, KeepEveryRoleOfAVersion) {
  for (const Role role : {Role::kNone, Role::kStandby, Role::kRetained, Role::kBesideLog}) {
    Inode inode = SampleInode();
    inode.state = {.takeover = Takeover::kReplacing, .role = role, .outdated = true};
    const Result<Inode> read = Decode<Inode>(Encode(inode));
    ASSERT_TRUE(read);
    EXPECT_EQ(read->state, inode.state);
    EXPECT_EQ(read->home, role == Role::kNone ? Link() : inode.home);
  }
}

TEST(Records, AreRefusedWhenCutShortOrTooLong) {
  ExpectOnlyWhole(SampleInode());
  ExpectOnlyWhole(SampleSegment());
  ExpectOnlyWhole(SampleHeader());
  ExpectOnlyWhole(SampleDentry());
  ExpectOnlyWhole(SampleSuperblock());
  ExpectOnlyWhole(Notice{"path", "message"});
  ExpectOnlyWhole(uint64_t{UINT64_MAX});
}

template <typename Record>
bool RefusedAfter(const Record& sound, void (*damage)(std::type_identity_t<Record>&)) {
  Record record = sound;
  damage(record);
  return Decode<Record>(Encode(record)).code() == EBADMSG;
}

TEST(Records, AreRefusedWhenTheyCannotBeTrue) {
  EXPECT_TRUE(RefusedAfter(SampleInode(), [](Inode& inode) { inode.names[0].name = ".."; }));
  EXPECT_TRUE(RefusedAfter(SampleInode(), [](Inode& inode) { inode.intent.to.name = "a/b"; }));
  EXPECT_TRUE(
      RefusedAfter(SampleInode(), [](Inode& inode) { inode.attrs.mtime.nanoseconds = 1'000'000'000; }));
  EXPECT_TRUE(RefusedAfter(SampleSegment(), [](Segment& segment) { segment.live.bucket.size = 4096; }));
  EXPECT_TRUE(RefusedAfter(SampleSegment(), [](Segment& segment) { segment.dirty.Add({0, 1}); }));
  EXPECT_TRUE(RefusedAfter(SampleHeader(), [](LayoutHeader& header) { header.base_size = header.size + 1; }));
}

TEST(Records, AreRefusedWhenANumberOrCountIsOutOfRange) {
  EXPECT_EQ(Decode<uint64_t>(std::string(10, '\x80') + '\1').code(), EBADMSG);
  EXPECT_EQ(Decode<Notice>(Encode(uint64_t{UINT64_MAX}) + "text").code(), EBADMSG);
  EXPECT_EQ(Decode<Dentry>(std::string(5, '\1') + Encode(uint64_t{UINT32_MAX}) + '\1').code(), 0);
  EXPECT_EQ(Decode<Dentry>(std::string(5, '\1') + Encode(uint64_t{1} << 32) + '\1').code(), EBADMSG);
}

TEST(Keys, SortByNumberAndGiveItBack) {
  EXPECT_LT(Key(Table::kLayout, 255, UINT64_MAX), Key(Table::kLayout, 256));
  EXPECT_LT(Key(Table::kLayout, 256), Key(Table::kLayout, 256, 0));
  EXPECT_EQ(KeyNumber(Key(Table::kLayout, 255, UINT64_MAX), 0), 255U);
  EXPECT_EQ(KeyNumber(Key(Table::kLayout, 255, UINT64_MAX), 1), UINT64_MAX);
  EXPECT_EQ(KeyNumber(Key(Table::kLayout, 255), 1), 0U);
}

TEST(Link, OnlyOurOwnNamesAreHidden) {
  const std::string hidden = Link::HiddenName(UINT64_MAX, 1);
  EXPECT_TRUE(Link::IsReserved(hidden));
  EXPECT_FALSE(Link::IsReserved(hidden + "0"));
  EXPECT_FALSE(Link::IsReserved(hidden.substr(0, hidden.size() - 1) + "g"));
  EXPECT_FALSE(Link::IsReserved(".tierfs-conflict"));
}

}  // namespace
}  // namespace tierfs::metad

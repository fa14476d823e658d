// What a damaged state folder could hold.

#include "metad/store/records.h"
#include "test/fuzz/fuzzer.h"

namespace tierfs::test {
namespace {

template <typename Record>
void CheckDecoder(std::string_view input) {
  const Result<Record> record = metad::Decode<Record>(input);
  if (!record.ok()) return Require(record.code() == EBADMSG, "damage is EBADMSG");
  const std::string bytes = metad::Encode(*record);
  const Result<Record> again = metad::Decode<Record>(bytes);
  Require(again.ok() && metad::Encode(*again) == bytes, "a record survives being stored again");
  const auto survives_cut = [&](size_t cut) {
    return metad::Decode<Record>(bytes.substr(0, bytes.size() - cut)).ok();
  };
  // The last field of these two is left out when it is zero.
  constexpr bool kMayEndSooner =
      std::is_same_v<Record, metad::Inode> || std::is_same_v<Record, metad::Dentry>;
  Require(!survives_cut(1) || (kMayEndSooner && !survives_cut(2)), "a cut record is refused");
}

metad::Segment SampleSegment() {
  metad::Segment segment;
  segment.live = {.bucket = {8192, 4096}, .checksummed = 0b101};
  segment.live.valid.Add({0, 100});
  segment.live.valid.Add({200, 4096});
  segment.saved = segment.live;
  segment.dirty.Add({10, 20});
  return segment;
}

metad::Inode SampleInode() {
  metad::Inode inode;
  inode.xattrs["user.a"] = {"b", true};
  inode.names = {{metad::kRootId, "a"}, {7, "b"}};
  inode.backing_links = {{metad::kRootId, "c"}};
  inode.intent = {metad::Intent::Kind::kMove, inode.backing_links[0], inode.names[0]};
  return inode;
}

}  // namespace

void Fuzz(std::string_view input) {
  CheckDecoder<uint64_t>(input);
  CheckDecoder<metad::Superblock>(input);
  CheckDecoder<metad::Notice>(input);
  CheckDecoder<metad::Inode>(input);
  CheckDecoder<metad::Dentry>(input);
  CheckDecoder<metad::LayoutHeader>(input);
  CheckDecoder<metad::Segment>(input);
  CheckDecoder<metad::Extent>(input);
  CheckDecoder<metad::Receipt>(input);
  CheckDecoder<std::vector<metad::ListedEntry>>(input);
  const uint64_t number = metad::KeyNumber(input, 1);
  Require(metad::KeyNumber(metad::Key(metad::Table::kLayout, 1, number), 1) == number,
          "a key keeps its number");
}

std::vector<std::string> Samples() {
  metad::LayoutHeader header{.size = 9000, .base_size = 5000, .synced_size = 100};
  header.holes.Add({0, 4096});
  return {metad::Encode(SampleInode()), metad::Encode(SampleSegment()), metad::Encode(header),
          metad::Encode(metad::Superblock{.backing = "/data", .tiers = {{"ram", {{"/dev/shm", 1000}}}}})};
}

}  // namespace tierfs::test

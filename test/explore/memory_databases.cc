#include "test/explore/memory_databases.h"

#include <fmt/core.h>

#include <vector>

#include "base/env/thread.h"
#include "base/text.h"
#include "metad/store/keys.h"
#include "metad/store/records.h"

namespace tierfs::test {
namespace {

constexpr Duration kLongestSync = std::chrono::milliseconds(4);

std::string DescribeLinks(const std::vector<metad::Link>& links) {
  std::string text;
  for (const metad::Link& link : links)
    text += fmt::format("{}{}/{}", text.empty() ? "" : " ", link.parent, Printable(link.name));
  return text;
}

std::string DescribeInode(metad::FileId id, const metad::Inode& inode) {
  std::string text =
      fmt::format("inode {}: names [{}] of {}, backing links [{}], changes {}, progress {}", id,
                  DescribeLinks(inode.names), inode.attrs.links, DescribeLinks(inode.backing_links),
                  inode.changes, static_cast<int>(inode.progress()));
  if (inode.has_role())
    text +=
        fmt::format(", {} at {}", inode.stands_by() ? "standby" : "retained", DescribeLinks({inode.home}));
  for (const auto& [name, number] : std::initializer_list<std::pair<const char*, uint64_t>>{
           {"intent", static_cast<uint64_t>(inode.intent.kind)},
           {"rewritten", inode.rewritten()},
           {"replacing", inode.replacing()},
           {"outdated", inode.state.outdated},
           {"predecessor", inode.predecessor},
           {"retained version", inode.retained_version},
           {"successor", inode.successor}}) {
    if (number != 0) text += fmt::format(", {} {}", name, number);
  }
  return text;
}

}  // namespace

class MemoryDatabases::Opened final : public stand_ins::MemoryDatabase {
 public:
  Opened(Dice& dice, Folder& folder) : MemoryDatabase(folder.live), dice_(dice), folder_(folder) {}

  Result<std::optional<std::string>> Get(const std::string& key) override {
    stand_in<Scheduler>->Yield();
    return MemoryDatabase::Get(key);
  }

  Result<> Scan(const std::string& first, const std::string& end, const Visitor& visit) override {
    stand_in<Scheduler>->Yield();
    return MemoryDatabase::Scan(first, end, visit);
  }

  Result<> Write(const Rows& rows) override {
    stand_in<Scheduler>->Yield();
    Apply(rows, folder_.live);
    folder_.unsynced.push_back(rows);
    stand_in<Scheduler>->Yield();
    return {};
  }

  Result<> Sync() override {
    const size_t covered = folder_.unsynced.size();
    SleepFor(dice_.UpTo(kLongestSync));
    folder_.Keep(covered);
    return {};
  }

 private:
  Dice& dice_;
  Folder& folder_;
};

void MemoryDatabases::Folder::Keep(size_t count) {
  for (; count > 0; --count) {
    Opened::Apply(unsynced.front(), synced);
    unsynced.pop_front();
  }
}

Result<std::unique_ptr<metad::Database>> MemoryDatabases::Open(const std::filesystem::path& folder,
                                                               bool read_only) {
  if (read_only && !folders_.contains(folder)) return Error{ENOENT, folder.string()};
  return std::unique_ptr<metad::Database>(std::make_unique<Opened>(dice_, folders_[folder]));
}

Result<> MemoryDatabases::Destroy(const std::filesystem::path& folder) {
  stand_in<Scheduler>->Yield();
  folders_.erase(folder);
  return {};
}

std::string MemoryDatabases::DescribePending() const {
  std::string lines;
  for (const auto& [path, folder] : folders_) {
    for (const auto& [key, value] : folder.live) {
      if (!key.starts_with(metad::Key(metad::Table::kPending))) continue;
      const metad::FileId id = metad::KeyNumber(key, 0);
      lines += "\n    " + DescribeInode(id, *metad::Decode<metad::Inode>(
                                                folder.live.at(metad::Key(metad::Table::kInode, id))));
    }
  }
  return lines;
}

bool MemoryDatabases::LosePower() {
  bool kept_all = true;
  for (auto& [path, folder] : folders_) {
    const size_t written = folder.unsynced.size();
    folder.Keep(dice_.OneOf<size_t>({0, written, dice_.Below(written + 1)}));
    kept_all = kept_all && folder.unsynced.empty();
    folder.unsynced.clear();
    folder.live = folder.synced;
  }
  return kept_all;
}

}  // namespace tierfs::test

#include <set>

#include "base/env/thread.h"
#include "test/explore/daemons.h"
#include "test/explore/stories.h"
#include "test/fs/reference/model_run.h"
#include "test/support/noise.h"

namespace tierfs::test {
namespace {

// Every version of a file has bytes of its own, and a size of its own.
class OutsiderStory {
 public:
  explicit OutsiderStory(World& world) : world_(world), tree_(world.backing.tree) {}

  Result<> Play() {
    // A step whose answer is lost is still under way, and a change during a landing goes unseen.
    world_.backing.refuse_one_in = 0;
    world_.Live([this] { return RunJob(); });
    const Tree landed = tree_.ToTree();
    for (const auto& [name, version] : owed_) {
      if (std::ranges::none_of(landed, [&](const auto& item) { return item.second.data == version; }))
        return Wrong("the {} bytes that were written to {} are destroyed", version.size(), name);
    }
    return ExpectSame("the backing directory", served_, landed, {.times = false});
  }

 private:
  Result<> RunJob() {
    const std::unique_ptr<Daemons> daemons = TRY(Daemons::Start(world_));
    Driver& files = daemons->NewProgram();
    for (uint64_t left = 4 + world_.dice.Below(20); left > 0; --left) {
      const std::string name = world_.dice.OneOf({"a", "b"});
      if (world_.dice.OneIn(3)) {
        while (daemons->engine().drains.working()) SleepFor(std::chrono::milliseconds(1));
        ChangeOutside(name);
      } else {
        TRY(ChangeInside(files, name));
      }
      SleepFor(world_.dice.UpTo(Duration(std::chrono::milliseconds(200))));
    }
    TRY(daemons->Flush());
    SleepFor(world_.options.placement.revalidate_after);
    served_ = TRY(ReadTree(files));
    return daemons->Finish();
  }

  std::string NewVersion() {
    ++versions_;
    return Noise(world_.dice.OneOf<size_t>({0, kSegment}) + versions_, versions_);
  }

  // The outsider may destroy what it sees.
  void ChangeOutside(const std::string& name) {
    const ino_t top = tree_.live().top;
    const Result<ino_t> old = tree_.Find(name);
    if (old) std::erase_if(owed_, [&](const auto& owed) { return owed.second == tree_[*old].data; });
    const bool in_place = old && world_.dice.OneIn(2);
    if (old && !in_place) tree_.Unlink(top, name);
    if (in_place || !world_.dice.OneIn(3)) {
      const ino_t number = in_place ? *old : tree_.Make(top, name, S_IFREG | 0644);
      tree_[number].data = owed_.emplace(name, NewVersion())->second;
      tree_.NoteData(number);
      world_.Note("outside: {} gets {} bytes, as #{}", name, tree_[number].data.size(), number);
    } else {
      world_.Note("outside: {} is removed", name);
    }
    tree_.SyncAll();
  }

  // The job means to destroy whatever was written to the name before.
  Result<> ChangeInside(Driver& files, const std::string& name) {
    const uint64_t choice = world_.dice.Below(4);
    if (choice == 0) {
      world_.Note("read {}", name);
      const Result<std::string> read = files.Get(name);
      return read || read.code() == ENOENT || read.code() == ESTALE ? Result<>() : read.error();
    }
    const std::string version = choice == 1 ? "" : NewVersion();
    world_.Note("{} gets {} bytes", name, version.size());
    const Result<> changed = version.empty() ? files.Unlink(name) : files.Put(name, version);
    // The kernel would look the name up again.
    if (changed.code() == ENOENT || changed.code() == ESTALE) return {};
    TRY(changed);
    owed_.erase(name);
    if (!version.empty()) owed_.emplace(name, version);
    return {};
  }

  World& world_;
  DurableTree& tree_;
  std::multimap<std::string, std::string> owed_;  // The versions that must be somewhere at the end, by name.
  size_t versions_ = 0;
  Tree served_;
};

}  // namespace

Result<> PlayOutsider(World& world) { return OutsiderStory(world).Play(); }

}  // namespace tierfs::test

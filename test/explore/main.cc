// explore SEED, or explore FIRST LAST STRIDE
// Plays the history of each seed in a process of its own. A lone seed is told in full.

#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <cstring>

#include "test/explore/fixed_heap.h"
#include "test/explore/stories.h"
#include "test/fs/reference/image.h"

namespace tierfs::test {
namespace {

struct Story {
  const char* name;
  Result<> (*play)(World&);
};

// The seed's remainder chooses one.
constexpr auto kStories = std::to_array<Story>({{"model", PlayModel},
                                                {"crash", PlayCrash},
                                                {"model", PlayModel},
                                                {"crash", PlayCrash},
                                                {"outsider", PlayOutsider},
                                                {"model", PlayModel},
                                                {"crash", PlayCrash},
                                                {"outsider", PlayOutsider},
                                                {"crash", PlayCrash},
                                                {"checkpoints", PlayCheckpoints}});

[[noreturn]] void PlayHistory(uint64_t seed, bool aloud, const Path& in_memory, const Path& on_disk) {
  // A thread that waits or loops where the scheduler cannot see it would keep the process for good.
  constexpr unsigned kMostRealSeconds = 60;
  alarm(kMostRealSeconds);
  UseFixedHeap();
  World world(seed, aloud, in_memory, on_disk);
  const Story& story = kStories.at(seed % kStories.size());
  world.Note("seed {}: {}, with {} ranks and {} tiers", seed, story.name, world.ranks,
             world.options.tiers.size());
  world.journal.Check(story.play(world));
  world.journal.Check(world.CheckNothingLeft());
  world.journal.Pass();
}

int Explore(uint64_t first, uint64_t last, uint64_t stride, bool aloud) {
  const TempDir in_memory(TempDir::kMemory);
  const TempDir on_disk(TempDir::kDisk);
  int failures = 0;
  for (uint64_t seed = first; seed <= last; seed += stride) {
    const pid_t child = fork();
    if (child == 0) PlayHistory(seed, aloud, in_memory.path(), on_disk.path());
    int status = -1;
    waitpid(child, &status, 0);
    EmptyDirectory(in_memory.path());
    EmptyDirectory(on_disk.path());
    if (status == 0) continue;
    ++failures;
    if (WIFSIGNALED(status)) fmt::print("FAILED: {}\n", strsignal(WTERMSIG(status)));
    if (!aloud) fmt::print("  replay it with: scripts/explore --seed {}\n", seed);
  }
  return failures == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

}  // namespace
}  // namespace tierfs::test

int main(int argc, char** argv) {
  if (argc != 2 && argc != 4) {
    fmt::print(stderr, "usage: explore SEED, or explore FIRST LAST STRIDE\n");
    return 2;
  }
  // Lines must not wait in a buffer when a history crashes.
  setlinebuf(stdout);
  const uint64_t first = std::stoull(argv[1]);
  return argc == 2
             ? tierfs::test::Explore(first, first, 1, /*aloud=*/true)
             : tierfs::test::Explore(first, std::stoull(argv[2]), std::stoull(argv[3]), /*aloud=*/false);
}

// The library as it is shipped: its ABI, its package files and its examples.

#include <numeric>

#include "test/client/client_test.h"

namespace tierfs::test {
namespace {

using Package = ClientTest;

static_assert(sizeof(tierfs_location) == 40 && sizeof(tierfs_tier) == 64 && sizeof(tierfs_range) == 16);

TEST_F(Package, ItExportsWhatItsHeaderDeclaresAndNeedsOnlyLibc) {
  EXPECT_TRUE(Succeeded(Shell(R"sh(
      library=$BUILD/libtierfs.so.0
      nm -D --defined-only "$library" | awk '$3 != "TIERFS_0" { print $3 }' | sort > exported
      sed -n 's/^int \(tierfs_[a-z_]*\)(.*/\1@@TIERFS_0/p' "$SOURCE/client/tierfs.h" | sort > declared
      grep -x tierfs_flush@@TIERFS_0 declared
      diff declared exported
      objdump -p "$library" > headers
      test "$(awk '$1 == "SONAME" { print $2 }' headers)" = libtierfs.so.0
      test "$(awk '$1 == "NEEDED" && $2 !~ /^lib(a|ub|t)san/ { print $2 }' headers)" = libc.so.6)sh")));
}

TEST_F(Package, PkgConfigAndCMakeFindAnInstallationThatWasMoved) {
  EXPECT_TRUE(Succeeded(Shell(R"sh(
      cmake --install "$BUILD/client" --prefix first; mv first prefix
      export PKG_CONFIG_PATH=$(dirname "$(find "$PWD/prefix" -name tierfs.pc)")
      echo '#include <tierfs.h>
            int main(void) { return tierfs_flush("/dev/null") == TIERFS_OUTSIDE ? 0 : 1; }' > app.c
      cc -std=c99 -pedantic -Werror app.c -o app $(pkg-config --cflags --libs tierfs)
      LD_LIBRARY_PATH=$(pkg-config --variable libdir tierfs) ./app
      echo 'cmake_minimum_required(VERSION 3.20)
            project(app C)
            find_package(tierfs 0.1 REQUIRED)
            add_executable(app app.c)
            target_link_libraries(app tierfs::tierfs)' > CMakeLists.txt
      cmake -B made -G Ninja -DCMAKE_PREFIX_PATH="$PWD/prefix"; cmake --build made; made/app)sh")));
}

// By the ending of the source's name.
class Examples : public ClientTest, public testing::WithParamInterface<std::string> {
 protected:
  // Returns what it prints.
  static std::string Run(const std::string& name, const Path& argument) {
    const Words program = GetParam() == "c" ? Words{BuiltProgram(name + "_example")}
                                            : Words{"python3", SourceFile("examples/" + name + ".py")};
    const Outcome outcome =
        RunProgram(program + Words{argument},
                   {.environment = {"LD_LIBRARY_PATH=" + BuiltProgram("tierfs").parent_path().string()}});
    EXPECT_TRUE(Succeeded(outcome));
    EXPECT_EQ(outcome.err, "");
    return outcome.out;
  }
};

TEST_P(Examples, TheLastCheckpointHasLandedWhenTheProgramEnds) {
  std::vector<uint64_t> cells(size_t{1} << 19U);
  for (size_t at = 0; at < cells.size(); ++at) cells[at] = 4 * at;
  const std::string_view last(reinterpret_cast<const char*>(cells.data()), cells.size() * sizeof cells[0]);
  const Path plain = disk_.Folder("plain");
  UseSlowBacking();
  Mount();
  for (const auto& [folder, landed] : {std::pair(mount_, store_), std::pair(plain, plain)}) {
    EXPECT_EQ(Run("checkpoint", folder), "step 1 is safe\nstep 2 is safe\nstep 3 is safe\nstep 4 is safe\n");
    EXPECT_TRUE(SameBytes(ReadFile(landed / "step4.chk"), last));
    EXPECT_THAT(ListNames(folder), testing::ElementsAre("step4.chk"));
  }
}

TEST_P(Examples, AShuffledOrderIsAnnouncedAndReadWhole) {
  const std::string data = Store("samples", 30 * kMiB + 1);
  const std::string sum =
      std::to_string(std::accumulate(data.begin(), data.end(), uint64_t{0},
                                     [](uint64_t total, unsigned char byte) { return total + byte; }));
  const std::string expected =
      "epoch 1: the bytes add up to " + sum + "\nepoch 2: the bytes add up to " + sum + "\n";
  Age();
  UseSlowBacking();
  // So that only an announcement fetches ahead.
  Mount({"--prefetch", "off"});
  EXPECT_EQ(Run("shuffle", mount_ / "samples"), expected);
  EXPECT_GT(Counter("/prefetch/used_bytes"), 0);
  EXPECT_EQ(Run("shuffle", store_ / "samples"), expected);
}

INSTANTIATE_TEST_SUITE_P(, Examples, testing::Values("c", "py"), [](const auto& each) { return each.param; });

}  // namespace
}  // namespace tierfs::test

// Real programs under `tierfs run`, which gives them the library.

#include <nlohmann/json.hpp>

#include "test/preload/preload_test.h"

namespace tierfs::test {
namespace {

using testing::HasSubstr;

class Programs : public PreloadTest {
 protected:
  // Gives how many bytes the script wrote past FUSE.
  uint64_t Run(const std::string& script, const Words& options = {}, const Words& environment = {}) {
    const Words job = {"--", "bash", "-ec", "cd $TIERFS_MOUNT; " + script + "\n$0 status . --json",
                       BuiltProgram("tierfs")};
    const Outcome outcome =
        Tierfs(Words{"run", backing_, mount_} + FolderOptions({.ram = "64M"}) + options + job,
               {.environment = environment});
    EXPECT_TRUE(Succeeded(outcome));
    return nlohmann::json::parse(outcome.out).at("preload").at("written_bytes");
  }

  // The script leaves the same `file` in the mount as in a plain folder.
  uint64_t ExpectSameFile(const std::string& script) {
    const Path plain = disk_.Folder("plain");
    EXPECT_TRUE(Succeeded(RunShell(script, plain)));
    const uint64_t bytes = Run(script);
    EXPECT_TRUE(SameBytes(ReadFile(store_ / "file"), ReadFile(plain / "file")));
    return bytes;
  }

  std::string Built(const std::string& compiler, const std::string& name, const std::string& source) {
    WriteFile(disk_ / name, source);
    EXPECT_TRUE(Succeeded(RunShell(compiler + " -o program " + name, disk_.path())));
    return disk_ / "program";
  }

  const std::string library_ = BuiltProgram("libtierfs_preload.so");
  const std::string counting_ = R"(#include <stdio.h>
    int main(void) {
      FILE* out = fopen("file", "w");
      for (int line = 0; line < 300000; ++line) fprintf(out, "%d\n", line);
      return fclose(out);
    })";
};

TEST_F(Programs, ShellRedirections) {
  EXPECT_GT(ExpectSameFile(R"({ seq 200000; (echo a); env -u LD_PRELOAD seq 9; seq 200000; } > first
                              { read -r _; head -n 150000; sed 1q; cat; } < first > file)"),
            2 * kMiB);
}

TEST_F(Programs, Fortran) {
  EXPECT_GT(ExpectSameFile(Built("gfortran", "program.f90", R"(
    real(8) :: row(500)
    open(10, file='records', form='unformatted', access='direct', recl=4000)
    do i = 1, 1000
      row = i
      write(10, rec=i) row
    end do
    open(11, file='file')
    do i = 1000, 1, -1
      read(10, rec=i) row
      write(11, '(500f7.1)') row
    end do
    end)")),
            3 * kMiB);
}

TEST_F(Programs, Python) {
  WriteFile(disk_ / "program.py", R"(
import pickle, random, shutil, zipfile
with open("rows", "wb") as out:
    for row in range(3000):
        pickle.dump(random.Random(row).randbytes(1000), out)
shutil.copy("rows", "copy")
with open("copy", "rb") as rows, zipfile.ZipFile("file", "w") as out:
    for row in range(3000):
        out.writestr(zipfile.ZipInfo(str(row)), pickle.load(rows))
)");
  EXPECT_GT(ExpectSameFile("python3 " + (disk_ / "program.py").string()), 2 * kMiB);
}

TEST_F(Programs, FioWithVerification) {
  EXPECT_GT(Run(R"(fio --verify=crc32c --verify_fatal=1 --verify_state_save=0 --size=8M --filename=file \
                     --name=ranks --rw=write --bs=12k --numjobs=3 --offset_increment=9M \
                     --name=random --stonewall --rw=randwrite --bs=256k \
                     --name=vectors --stonewall --rw=write --bs=5000 --ioengine=pvsync2 >&2)"),
            8 * kMiB);
}

TEST_F(Programs, AStaticProgramUsesFuse) {
  EXPECT_EQ(ExpectSameFile(Built("cc -static", "program.c", counting_)), 0);
}

TEST_F(Programs, AProgramUnderAddressSanitizer) {
  EXPECT_GT(ExpectSameFile(Built("cc -fsanitize=address", "program.c", counting_)), kMiB);
}

TEST_F(Programs, AProgramUnderThreadSanitizerUsesFuse) {
  // It may fail to start under wide address randomisation.
  EXPECT_EQ(ExpectSameFile("setarch -R " + Built("cc -fsanitize=thread", "program.c", counting_)), 0);
}

TEST_F(Programs, PreloadOffLeavesItOut) {
  EXPECT_EQ(Run("test -z \"$LD_PRELOAD\"; seq 300000 > file", {"--preload", "off"}), 0);
}

TEST_F(Programs, ItComesAfterOtherPreloads) {
  EXPECT_GT(Run("echo $LD_PRELOAD > loaded; seq 300000 > file", {}, {"LD_PRELOAD=libm.so.6"}), kMiB);
  EXPECT_EQ(ReadFile(store_ / "loaded"), "libm.so.6:" + library_ + '\n');
}

TEST_F(Programs, AProfilerCountsEveryCallInEitherOrder) {
  const std::string profiler = Built("cc -shared -fPIC -D_GNU_SOURCE", "profiler.c", R"(#include <dlfcn.h>
    #include <stdio.h>
    #include <unistd.h>
    static int calls;
    ssize_t write(int fd, const void* data, size_t size) {
      ++calls;
      return ((ssize_t(*)(int, const void*, size_t))dlsym(RTLD_NEXT, "write"))(fd, data, size);
    }
    __attribute__((destructor)) static void report(void) { dprintf(3, "%d", calls); })");
  const std::string job = " dd if=/dev/zero of=file bs=4k count=1000 status=none 3> calls";
  EXPECT_GT(Run("LD_PRELOAD=" + profiler + ":$LD_PRELOAD" + job), kMiB);
  EXPECT_EQ(ReadFile(store_ / "calls"), "1000");
  Run("LD_PRELOAD=$LD_PRELOAD:" + profiler + job);
  EXPECT_EQ(ReadFile(store_ / "calls"), "1000");
  EXPECT_TRUE(SameBytes(ReadFile(store_ / "file"), std::string(4'096'000, '\0')));
}

TEST_F(Programs, SyncfsReachesAFileThatWasOpenBeforeTheMount) {
  SlowDir& slow = UseSlowBacking();
  WriteFile(store_ / "out", "");
  const Words environment{"TIERFS=" + BuiltProgram("tierfs").native(), "TIERFS_STATE=" + state_.native(),
                          "TIERFS_TIER=ram:8M:" + ram_tier_.native(), "mount=" + mount_.native()};
  const std::string script = R"("$TIERFS" run . "$mount" -- sync -f "$mount" >> out)";
  EXPECT_TRUE(Succeeded(RunShell(script, backing_, environment)));
  slow.RefuseWrites(EDQUOT, "out");
  EXPECT_THAT(RunShell(script, backing_, environment).err, HasSubstr("quota"));
}

TEST_F(Programs, EnvTurnsItOnOnceAndOnlyForAMount) {
  Mount();
  const std::string turn_on = "eval \"$(" + BuiltProgram("tierfs").string() + " env .)\"; ";
  EXPECT_EQ(Printed(turn_on + turn_on + "seq 300000 > file; echo $LD_PRELOAD"), library_ + '\n');
  EXPECT_GT(WrittenBytes(), kMiB);
  const Outcome outside = Tierfs({"env", store_});
  EXPECT_NE(outside.status, 0);
  EXPECT_EQ(outside.out, "");
  EXPECT_THAT(outside.err, HasSubstr("mount"));
}

TEST_F(Programs, TheLibraryNeedsOnlyLibcAndExportsOnlyItsFunctions) {
  EXPECT_TRUE(Succeeded(RunShell(R"sh(
    names() { nm -D --defined-only "$1" | awk '{ sub(/@.*/, "", $3); print $3 }' | sort -u; }
    test -z "$(readelf -d "$library" | grep NEEDED | grep -vE 'lib(c|dl|pthread)\.so')"
    names "$library" | grep -x pwrite64
    test -z "$(comm -23 <(names "$library") <(names "$(cc -print-file-name=libc.so.6)") | grep -vE '^close(_range|from)$')")sh",
                                 disk_.path(), {"library=" + library_})));
}

}  // namespace
}  // namespace tierfs::test

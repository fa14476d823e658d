#include <fmt/format.h>
#include <sys/resource.h>
#include <sys/utsname.h>
#include <sys/wait.h>

#include <algorithm>
#include <charconv>

#include "base/system/read_file.h"
#include "base/text.h"
#include "base/units.h"
#include "cli/child.h"
#include "cli/config/defaults.h"
#include "cli/config/tier_spec.h"
#include "cli/doctor/checkup.h"
#include "cli/errors.h"
#include "cli/job/job.h"
#include "cli/job/launcher.h"
#include "cli/job/scheduler.h"
#include "cli/mounting/mount_rights.h"
#include "fs/admin/state_folder.h"
#include "fs/fuse/mountpoint.h"
#include "tiers/io/ring.h"

namespace tierfs::cli {
namespace {

using Verdict = Diagnosis::Verdict;

// An explained error is "cause; remedy".
Diagnosis FromExplained(std::string subject, Verdict verdict, const Error& error) {
  const std::string message = error.Message();
  const size_t gap = message.rfind("; ");
  return {std::move(subject), verdict, message.substr(0, gap), message.substr(gap + 2)};
}

// Empty if this kernel does not have it.
std::string KernelSetting(const std::string& name) {
  const Result<std::string> text = ReadSmallFile("/proc/sys/" + name, kKiB);
  return text ? std::string(Trim(*text)) : "";
}

Diagnosis CheckFuseDevice() {
  const Result<Fd> device = fs::fuse::OpenDevice();
  return device ? Healthy("FUSE", "/dev/fuse opens") : FromExplained("FUSE", Verdict::kFatal, device.error());
}

std::string HowToAllowNamespaces() {
  if (KernelSetting("user/max_user_namespaces") == "0") return "sysctl user.max_user_namespaces=15000";
  if (KernelSetting("kernel/unprivileged_userns_clone") == "0")
    return "sysctl kernel.unprivileged_userns_clone=1";
  if (KernelSetting("kernel/apparmor_restrict_unprivileged_userns") == "1")
    return "an AppArmor profile for tierfs with the rule `userns,`";
  return "a container, chroot or seccomp profile may forbid them";
}

Diagnosis CheckRightToMount() {
  if (HasMountPrivilege()) return Healthy("mounting", "you have the privilege to mount");
  const Result<Path> helper = FindUsableFusermount();
  if (helper) return Healthy("mounting", helper->native() + " mounts for you");
  const std::string remedy =
      helper.code() == kNoMtab
          ? "have root run: ln -s ../proc/self/mounts /etc/mtab"
          : "ask the administrator to install the fuse3 package, with fusermount3 set-user-id "
            "root; a container also needs CAP_SYS_ADMIN";
  const Result<> own = TryOwnNamespace();
  if (own) {
    return Hampered(
        "mounting",
        helper.error().Message() + ", so only `tierfs run` on one node works, in a user namespace",
        "for `tierfs mount`, --launcher and --allow-other, " + remedy);
  }
  return {
      "mounting", Verdict::kFatal,
      fmt::format("{}, and user namespaces are refused ({})", helper.error().Message(), Cause(own.code())),
      fmt::format("{}. Or have user namespaces allowed: {}", remedy, HowToAllowNamespaces())};
}

Diagnosis CheckKernel() {
  utsname system{};
  std::pair<unsigned, unsigned> version;
  uname(&system);
  const std::string_view release = system.release;
  const char* dot = std::from_chars(release.begin(), release.end(), version.first).ptr;
  if (dot != release.end()) std::from_chars(dot + 1, release.end(), version.second);
  const std::string name = fmt::format("Linux {}", system.release);
  if (version >= std::pair(6U, 6U)) return Healthy("kernel", name);
  return Hampered("kernel",
                  name +
                      ": unless it has later changes, a shared mmap fails while the file is also open "
                      "write-only, and on a mount of many nodes",
                  "none is needed for most jobs; Linux 6.6 has no such limit");
}

Diagnosis CheckUring() {
  const Result<std::unique_ptr<tiers::Ring>> ring = tiers::Ring::Create();
  if (ring) return Healthy("io_uring", "allowed");
  const std::string setting = KernelSetting("kernel/io_uring_disabled");
  return Hampered("io_uring",
                  fmt::format("refused ({}), so tierfs uses pread and pwrite", Cause(ring.code())),
                  setting.empty() || setting == "0"
                      ? "none is needed; the kernel lacks it, or a seccomp profile or `ulimit -l` forbids it"
                      : "none is needed; root can allow it with: sysctl kernel.io_uring_disabled=0");
}

const fs::DeviceOptions* DeviceOfTier(std::span<const fs::TierOptions> tiers, std::string_view name) {
  const auto tier = std::ranges::find(tiers, name, &fs::TierOptions::name);
  return tier == tiers.end() ? nullptr : &tier->devices.front();
}

Diagnosis CheckMemory(const fs::DeviceOptions* ram) {
  constexpr uint64_t kUsefulBytes = 128 * kMiB;
  const uint64_t limit = JobMemoryBytes();
  const uint64_t bytes = ram != nullptr ? ram->capacity_bytes : 0;
  std::string finding =
      fmt::format("you may use {}; the default RAM tier is {}", FormatSize(limit), FormatSize(bytes));
  if (bytes < RoundDown(limit / 4, kMiB) / 2) {
    return Hampered(
        "memory", finding + ", which is all the room in /dev/shm",
        "free or enlarge /dev/shm (a container's --shm-size), or give --tier ram:SIZE:DIR on another tmpfs");
  }
  if (bytes >= kUsefulBytes) return Healthy("memory", std::move(finding));
  return Hampered("memory", std::move(finding), "ask for more memory (sbatch --mem), or rely on a disk tier");
}

Diagnosis CheckLocalDisk(const fs::DeviceOptions* disk) {
  if (disk != nullptr) {
    return Healthy("local disk",
                   fmt::format("the default disk tier is {} in {}", FormatSize(disk->capacity_bytes),
                               disk->dir.parent_path().native()));
  }
  return Hampered("local disk",
                  "none with room at the job's scratch folder, /var/tmp or /tmp, so fsync waits for the "
                  "backing directory",
                  "if the node has one, set TMPDIR to a folder on it, or give --tier NAME:SIZE:DIR");
}

Diagnosis CheckStatePlace(const Site& site) {
  const Result<Path> state = DefaultStateFolder(site);
  if (!state) return FromExplained("state", Verdict::kLimited, state.error());
  const std::string place = "records go in " + state->parent_path().native();
  if (!fs::IsInMemory(state->parent_path())) return Healthy("state", place);
  return Hampered("state", place + ", where a reboot takes them",
                  "give --state a folder on a local disk, if there is one");
}

rlimit ResourceLimit(int resource) {
  rlimit limit{};
  getrlimit(resource, &limit);
  return limit;
}

Diagnosis CheckOpenFiles() {
  constexpr rlim_t kAmple = 16384;
  const rlim_t most = ResourceLimit(RLIMIT_NOFILE).rlim_max;  // The daemon raises its own limit to this.
  std::string finding = fmt::format("the daemon may open {} files", most);
  if (most >= kAmple) return Healthy("open files", std::move(finding));
  return Hampered(
      "open files", finding + ", and may need one for each that the job holds open",
      fmt::format("have `ulimit -Hn` raised to {} or more, in limits.conf or slurmd's LimitNOFILE", kAmple));
}

// A pool is one file, and is mapped whole.
Diagnosis CheckSizeLimit(std::string subject, int resource, std::string_view flag,
                         std::string_view besides = "") {
  const rlim_t most = ResourceLimit(resource).rlim_cur;
  if (most == RLIM_INFINITY) return Healthy(std::move(subject), "no limit");
  return Hampered(std::move(subject),
                  fmt::format("limited to {}, which bounds the tiers{}", FormatSize(most), besides),
                  fmt::format("run `ulimit {} unlimited`, or give smaller tiers", flag));
}

// With no arguments it gives its usage before it starts MPI, unless a library is missing.
bool NodeProgramStarts(const Path& program) {
  Result<Child> child = Child::Fork("tierfs-node", [&] {
    DetachStandardStreams();
    execl(program.c_str(), program.c_str(), nullptr);
    return kExitFailed;
  });
  return child && child->Wait() == W_EXITCODE(kExitUsage, 0);
}

Diagnosis CheckMpi() {
  const Result<Path> node = FindNodeProgram();
  if (!node) return FromExplained("MPI", Verdict::kLimited, node.error());
  if (!NodeProgramStarts(*node)) {
    return Hampered("MPI", node->native() + " does not start, so --launcher will not work",
                    "load the MPI module that it was built with; ldd names the missing library");
  }
  std::vector<std::string> launchers;
  for (const char* name : {"srun", "mpirun", "mpiexec", "flux"}) {
    if (FindProgram(name)) launchers.emplace_back(name);
  }
  if (launchers.empty()) {
    return Hampered("MPI", "tierfs-node starts, but there is no srun or mpirun in PATH",
                    "for many nodes, load your MPI module, or install openmpi-bin");
  }
  return Healthy("MPI", fmt::format("tierfs-node starts; launchers: {}", fmt::join(launchers, ", ")));
}

}  // namespace

std::vector<Diagnosis> CheckMachine() {
  // Directories that no candidate for a tier is in.
  const Site site{.backing = "/proc", .mountpoint = "/proc"};
  const Result<std::vector<fs::TierOptions>> found = DefaultTiers(site, "/");
  const std::vector<fs::TierOptions> tiers = found ? *found : std::vector<fs::TierOptions>();
  return {CheckFuseDevice(),
          CheckRightToMount(),
          CheckKernel(),
          CheckUring(),
          CheckMemory(DeviceOfTier(tiers, kRamTier)),
          CheckSizeLimit("addresses", RLIMIT_AS, "-v", ", and the daemon needs up to 1 GiB besides"),
          CheckSizeLimit("file size", RLIMIT_FSIZE, "-f"),
          CheckOpenFiles(),
          CheckLocalDisk(DeviceOfTier(tiers, kDiskTier)),
          CheckStatePlace(site),
          CheckMpi()};
}

}  // namespace tierfs::cli

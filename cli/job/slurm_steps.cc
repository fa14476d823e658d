#include "cli/job/slurm_steps.h"

#include <unistd.h>

#include <algorithm>
#include <array>
#include <fstream>

#include "base/system/exec.h"
#include "base/system/read_file.h"
#include "base/text.h"
#include "cli/errors.h"
#include "cli/job/srun_words.h"
#include "cli/mounting/mount_rights.h"
#include "cli/mounting/mounts.h"
#include "cli/paths.h"
#include "cli/state/private_folder.h"

namespace tierfs::cli {
namespace {

constexpr std::string_view kAskAdministrator =
    "or ask the administrator to put user_allow_other in /etc/fuse.conf";

bool IsInSlurmJob() { return !Environment("SLURM_JOB_ID").empty(); }

bool CanStartSteps() { return IsInSlurmJob() && FindProgram(std::string(kSrun)); }

bool SiteAllowsOthers() {
  std::ifstream settings("/etc/fuse.conf");
  for (std::string line; std::getline(settings, line);) {
    if (Trim(std::string_view(line).substr(0, line.find('#'))) == "user_allow_other") return true;
  }
  return false;
}

bool IsClosedToSlurm(const Path& path) {
  const Result<Path> resolved = Resolve(path);
  const std::optional<MountEntry> mount = resolved ? MountHolding(*resolved) : std::nullopt;
  return mount && (IsInOwnNamespace() || std::ranges::count(Split(mount->options, ','), "allow_other") == 0);
}

Error StepWouldMiss(const Path& path, const Path& working_dir) {
  if (IsInOwnNamespace()) {
    return Fail(EPERM,
                "a step of srun would not see the mount at {}, which is in a user namespace; start it as: "
                "srun tierfs run DIR -- PROGRAM",
                path.native());
  }
  return Fail(EPERM,
              "this site keeps Slurm out of FUSE mounts, so a step of srun cannot use {}; start each as: "
              "srun --chdir=/ env -C {} PROGRAM, with the shell's > in place of -o; {}",
              path.native(), ShellQuote(working_dir.native()), kAskAdministrator);
}

Result<> CheckStep(std::span<const std::string> arguments) {
  const SrunStep step = ReadSrunArguments(arguments);
  if (step.is_harmless) return {};
  const std::string chosen = step.working_dir.empty() ? Environment("SLURM_REMOTE_CWD") : step.working_dir;
  const Path here = TRY(Resolve("."));
  const Path working_dir = chosen.empty() ? here : here / chosen;
  if (IsClosedToSlurm(working_dir)) return StepWouldMiss(working_dir, working_dir);
  for (const std::string& file : step.files_on_nodes) {
    if (IsClosedToSlurm(working_dir / file)) return StepWouldMiss(working_dir / file, here);
  }
  return {};
}

// The script may be the program, or its argument as a file or a text.
bool RunsScriptWithSteps(const Job& job, const Path& program) {
  constexpr std::array kShells = {"sh", "bash", "dash", "ksh", "zsh", "csh", "tcsh"};
  const auto read = [&](const Path& file) {
    std::error_code error;
    const Result<std::string> text = is_regular_file(job.working_dir / file, error)
                                         ? ReadSmallFile(job.working_dir / file, kMiB)
                                         : Error{};
    return text ? *text : std::string();
  };
  if (std::ranges::count(kShells, program.filename().native()) == 0) {
    const std::string text = read(program);
    return text.starts_with("#!") && text.substr(0, text.find('\n')).find("sh") != std::string::npos &&
           StartsStepsInPlace(text);
  }
  const auto script = std::find_if(job.words.begin() + 1, job.words.end(),
                                   [](const std::string& word) { return !word.starts_with('-'); });
  return script != job.words.end() && (StartsStepsInPlace(*script) || StartsStepsInPlace(read(*script)));
}

Result<> GuardSteps(Job& job, const Path& program, const Path& state) {
  if (!CanStartSteps() || !IsClosedToSlurm(job.mountpoint)) return {};
  if (program.filename() == kSrun) return CheckStep(std::span(job.words).subspan(1));
  if (!job.working_dir.empty() && RunsScriptWithSteps(job, program)) TRY(CheckStep({}));
  job.first_in_path = state / kGuardFolderName;
  TRY(MakePrivateFolder(job.first_in_path));
  const Path link = job.first_in_path / kSrun;
  std::error_code error;
  unlink(link.c_str());
  create_symlink(std::filesystem::read_symlink("/proc/self/exe", error), link, error);
  return error ? Error{error.value(), link.native()} : Result<>();
}

}  // namespace

bool LetsSlurmIn() { return IsInSlurmJob() && (HasMountPrivilege() || SiteAllowsOthers()); }

Result<> CheckStepsWillFind(const Path& mountpoint) {
  if (!CanStartSteps() || LetsSlurmIn() || WorkingDirWithin(mountpoint).empty()) return {};
  return Fail(EPERM,
              "this site keeps Slurm out of FUSE mounts, so a step of srun from this directory would run in "
              "/tmp; use `tierfs run`, or mount from another directory and start each step as: srun "
              "--chdir=/ env -C DIR PROGRAM; {}",
              kAskAdministrator);
}

Result<Path> GuardedProgram(Job& job, const Path& state) {
  Path program = TRY(job.Program());
  TRY(GuardSteps(job, program, state));
  return program;
}

Error GuardSrun(std::span<const std::string> arguments) {
  if (const Result<> checked = CheckStep(arguments); !checked) return checked.error();
  std::vector<std::string> words{std::string(kSrun)};
  words.insert(words.end(), arguments.begin(), arguments.end());
  for (const Path candidate : PlacesOfProgram(words.front(), Environment("PATH"))) {
    if (candidate.parent_path().filename() != kGuardFolderName)
      execv(candidate.c_str(), WordsForExec(words).data());
  }
  return Fail(ENOENT, "cannot run srun; check PATH");
}

}  // namespace tierfs::cli

#include "cli/job/launcher.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>
#include <wordexp.h>

#include <algorithm>
#include <charconv>
#include <set>

#include "base/system/exec.h"
#include "base/text.h"
#include "cli/child.h"
#include "cli/config/defaults.h"
#include "cli/config/options.h"
#include "cli/control/client.h"
#include "cli/control/connection.h"
#include "cli/errors.h"
#include "cli/job/job.h"
#include "cli/job/node_words.h"
#include "cli/mounting/inherited.h"
#include "cli/mounting/mounts.h"
#include "cli/paths.h"
#include "cli/state/kept_state.h"
#include "cli/state/state_folder.h"

namespace tierfs::cli {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view kSaidMark = "tierfs: ";

std::optional<int> NumberAfter(std::string_view mark, std::string_view line) {
  const size_t at = line.find(mark);
  int number = 0;
  if (at == std::string_view::npos ||
      std::from_chars(line.begin() + at + mark.size(), line.end(), number).ec != std::errc()) {
    return std::nullopt;
  }
  return number;
}

Result<std::vector<std::string>> SplitCommand(const std::string& command) {
  wordexp_t split{};
  const bool ok = wordexp(command.c_str(), &split, WRDE_NOCMD) == 0;
  std::vector<std::string> words(split.we_wordv, split.we_wordv + (ok ? split.we_wordc : 0));
  if (ok) wordfree(&split);
  if (!words.empty()) return words;
  return Fail(kWrongUsage,
              "--launcher {} is not one plain command; give one such as \"mpirun -np 4 --map-by node\"",
              ShellQuote(command));
}

Result<Path> StateOfEveryRank(const Invocation& invocation) {
  if (!invocation.config.state.empty()) return Resolve(invocation.config.state);
  if (invocation.operands.empty())
    return Fail(kWrongUsage,
                "give --state DIR, as the mount had it; `tierfs recover` alone lists what is here");
  const Site site = TRY(Site::Of(invocation.operands[0], invocation.operands[1]));
  return PreferKeptJob(fmt::format("{}-{}", TRY(DefaultStateFolder(site)).native(), kRankMark), site);
}

Result<NodeOrders> OrdersFor(const Invocation& invocation) {
  NodeOrders orders{.working_dir = TRY(Resolve(".")),
                    .state = TRY(StateOfEveryRank(invocation)),
                    .needed_host = invocation.config.foreground || !invocation.job.empty() ? HostName() : "",
                    .words = {invocation.operands.empty() ? "recover" : "mount"}};
  orders.words.insert(orders.words.end(), invocation.words.begin(), invocation.words.end());
  if (!invocation.operands.empty())
    orders.inherited_files = InheritedFilesIn(TRY(Resolve(ForRank(invocation.operands[0], 0))));
  // `run` has options that `mount` would refuse. The nodes start no job.
  if (!invocation.job.empty()) {
    orders.words.front() = "run";
    orders.words.insert(orders.words.end(), {"--", invocation.job.front()});
  }
  for (const Option& option : AllOptions()) {
    if (const std::string value = Environment(option.Variable()); !value.empty())
      orders.variables.push_back(option.Variable() + '=' + value);
  }
  return orders;
}

int BecomeLauncher(std::vector<std::string> words, const Fd& output) {
  setsid();
  const Signals kept_away{SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGUSR1, SIGUSR2, SIGXCPU};
  DetachStandardStreams("/dev/null");
  dup2(output.get(), STDOUT_FILENO);
  dup2(output.get(), STDERR_FILENO);
  CloseInheritedFiles({});
  execv(words.front().c_str(), WordsForExec(words).data());
  SayLine(Errno("cannot run " + words.front()).Message());
  return kExitFailed;
}

}  // namespace

Result<Launcher> Launcher::Start(const Invocation& invocation) {
  const NodeOrders orders = TRY(OrdersFor(invocation));
  std::vector<std::string> words = TRY(SplitCommand(invocation.config.launcher));
  words.front() = orders.working_dir / TRY(FindProgram(words.front()));
  words.push_back(TRY(FindNodeProgram()));
  for (std::string& word : ToWords(orders)) words.push_back(std::move(word));

  Fd output(memfd_create("launcher", MFD_CLOEXEC));
  if (!output.valid() || fcntl(output.get(), F_SETFL, O_APPEND) != 0)
    return Errno("cannot start the launcher");
  const Child process =
      TRY(Child::Fork("the launcher", [&] { return BecomeLauncher(std::move(words), output); }));
  return Launcher(invocation.config.launcher, orders.state, std::move(output), process);
}

std::vector<std::string> Launcher::NewLines() {
  std::string text(kMiB, '\0');
  text.resize(std::max<ssize_t>(pread(output_.get(), text.data(), text.size(), read_up_to_), 0));
  if (text.size() < kMiB && !process_.wait_status()) text.resize(text.rfind('\n') + 1);
  read_up_to_ += std::ssize(text);
  const std::vector<std::string_view> lines = Split(text, '\n');
  return {lines.begin(), lines.end()};
}

Result<std::optional<int>> Launcher::AwaitNodes(const Signals& stoppers) {
  constexpr size_t kMostLastWords = 600;
  std::set<std::string> said;
  std::string last_words;
  for (bool ended = false; !ended;) {
    ended = process_.AwaitExit(5ms);
    for (const std::string& line : NewLines()) {
      if (const std::optional<int> ranks = NumberAfter(kReadyMark, line)) {
        ranks_ = *ranks;
        return std::optional<int>();
      }
      if (const std::optional<int> status = NumberAfter(kExitMark, line)) {
        if (!process_.AwaitExit(10s)) process_.Kill();
        return status;
      }
      if (const size_t at = line.find(kSaidMark); at != std::string::npos) {
        const std::string words = line.substr(at + kSaidMark.size());
        if (said.insert(words).second) SayLine(words);
      } else if (line.find_first_not_of("-= ") != std::string::npos && last_words.size() < kMostLastWords) {
        last_words += fmt::format(" {}", Trim(line));
      }
    }
    if (!stoppers.Take()) continue;
    process_.Kill();
    return Fail(kNotLanded, "stopped; what had not landed is kept; run the command again to finish");
  }
  return EndedUnheard(last_words);
}

Error Launcher::EndedUnheard(const std::string& last_words) const {
  return Fail(EIO,
              "the launcher {} ended with status {} before the nodes were done; try it on a program such as "
              "hostname{}{}{}",
              ShellQuote(command_), ShellStatusOf(*process_.wait_status()),
              command_.find("srun") == std::string::npos
                  ? ""
                  : ", and give srun an --mpi that suits the MPI library, such as --mpi=pmix",
              last_words.empty() ? "" : ". It said:", last_words);
}

Result<DaemonStatus> Launcher::LocalDaemon() const {
  const std::vector<MountEntry> table = ReadMountTable();
  for (uint32_t rank = 0; rank < ranks_; ++rank) {
    const Result<Path> state = Resolve(ForRank(state_, rank));
    if (state && std::ranges::count(table, state->native(), &MountEntry::source) != 0)
      return AskStatus(*state, 30s);
  }
  return Fail(ENOENT, "no rank is mounted on this node");
}

int Launcher::Conclude(const DaemonStatus& local, const Result<DrainReport>& report) {
  const std::string how_to_recover = HowToRecover(local.state);
  if (report && report->fate == DrainReport::Fate::kBusy) {
    if (report->refusal.empty()) {
      Say("the mount is still in use; it is detached, and later writes land in the background");
    } else {
      ReportRefusal(*report, local.mountpoint);
    }
    return ReportDrain(report, local.state, how_to_recover);
  }
  // Daemons that cannot be reached may have lost their records, and have the only copy.
  if (!process_.AwaitExit(report.code() == ECANCELED ? 0s : 10s) && report.code() != ECONNREFUSED)
    process_.Kill();
  // Somebody else may have unmounted. A mount that is left had a daemon that died, whatever became of its
  // records.
  if (!report && !MayHoldUnlanded(local.state) && MountsOf(local.state).empty()) return kExitDone;
  if (const Result<> detached = DetachMountsOf(local.state); !detached) SayLine(detached.error().Message());
  const int status = ReportDrain(report, local.state, how_to_recover);
  return report ? status : kExitNotLanded;
}

Result<Path> FindNodeProgram() {
  std::error_code error;
  Path program = std::filesystem::read_symlink("/proc/self/exe", error).replace_filename("tierfs-node");
  if (access(program.c_str(), X_OK) == 0) return program;
  return Fail(ENOENT,
              "--launcher needs {}, which is built only with MPI; install an MPI library and build again",
              program.native());
}

}  // namespace tierfs::cli

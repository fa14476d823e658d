#include "cli/commands/command_line.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>

#include "base/text.h"
#include "cli/config/config_sources.h"
#include "cli/errors.h"

namespace tierfs::cli {
namespace {

std::string Overview() {
  std::string text =
      "tierfs puts RAM and local disks in front of a slow directory, for the length of a job.\n\n";
  text += "Usage: tierfs COMMAND ...\n\n";
  for (const Command& command : AllCommands())
    text += fmt::format("  {:<9} {}\n", command.name, command.summary);
  text += "\nTo begin:  tierfs run DIR -- ./job\nFor more:  tierfs COMMAND --help\n";
  return text;
}

std::string UsageOf(const Command& command) {
  return fmt::format("tierfs {} {}", command.name, command.usage);
}

Result<const Command*> FindCommand(std::string_view name) {
  std::vector<std::string_view> names;
  for (const Command& command : AllCommands()) {
    if (command.name == name) return &command;
    names.push_back(command.name);
  }
  return Fail(kWrongUsage,
              "unknown command \"{}\"; the nearest is \"{}\", and `tierfs --help` lists them all", name,
              Nearest(name, names));
}

std::string Spellings(const Option& option) {
  return option.short_flag.empty() ? option.Flag() : fmt::format("{}, {}", option.short_flag, option.Flag());
}

// The flags of one command.
class FlagParser {
 public:
  explicit FlagParser(const Command& command) : command_(command), app_(std::string(command.summary)) {
    // CLI11 would read an operand such as "[a,b]" as a list, so operands are what it leaves over.
    app_.allow_extras();
    for (const Option* option : OptionsOfCommand(command)) flags_.emplace_back(option, Declare(*option));
  }

  // False if the user asked for help.
  Result<bool> Parse(std::span<const std::string> words) {
    try {
      app_.parse(std::vector<std::string>(words.rbegin(), words.rend()));
    } catch (const CLI::CallForHelp&) {
      return false;
    } catch (const CLI::Error& error) {
      return Fail(kWrongUsage, "{}; see `tierfs {} --help`", error.what(), command_.name);
    }
    for (const std::string& word : operands()) {
      if (word.size() > 1 && word.starts_with('-')) return UnknownFlag(word);
    }
    return true;
  }

  [[nodiscard]] std::vector<std::string> operands() const { return app_.remaining(); }

  [[nodiscard]] std::vector<GivenFlag> given() const {
    std::vector<GivenFlag> given;
    for (const auto& [option, flag] : flags_) {
      if (flag->count() != 0) given.push_back({.option = option, .values = flag->results()});
    }
    return given;
  }

  [[nodiscard]] std::string Help() const {
    std::string text = fmt::format("{}.\n\nUsage: {}\n\n", command_.summary, UsageOf(command_));
    for (const auto& [option, flag] : flags_) {
      text += fmt::format("  {:<24} {}\n", fmt::format("{} {}", Spellings(*option), option->value_name),
                          option->help);
    }
    if (std::ranges::any_of(
            flags_, [](const auto& flag) { return flag.first->reach == Option::Reach::kEverywhere; })) {
      text += "\nA flag beats its TIERFS_* variable, which beats its key in the configuration file.\n";
    }
    return text;
  }

 private:
  CLI::Option* Declare(const Option& option) {
    if (option.value_name.empty()) return app_.add_flag(Spellings(option))->take_all();
    return app_.add_option(Spellings(option))
        ->type_name(std::string(option.value_name))
        ->expected(1)
        ->take_all();
  }

  [[nodiscard]] Error UnknownFlag(const std::string& word) const {
    std::vector<std::string> known;
    known.reserve(flags_.size());
    for (const auto& [option, flag] : flags_) known.push_back(option->Flag());
    const std::string name = word.substr(0, word.find('='));
    if (known.empty()) return Fail(kWrongUsage, "{} takes no options; remove {}", command_.name, name);
    return Fail(kWrongUsage, "{} has no option {}; the nearest is {}{}", command_.name, name,
                Nearest(name, std::vector<std::string_view>(known.begin(), known.end())),
                command_.runs_job ? ", and the command to run goes after --" : "");
  }

  const Command& command_;
  CLI::App app_;
  std::vector<std::pair<const Option*, CLI::Option*>> flags_;
};

Result<CommandLine> ParseArguments(const Command& command, std::span<const std::string> words) {
  const auto dashes = std::ranges::find(words, "--");
  FlagParser parser(command);
  if (!TRY(parser.Parse({words.begin(), dashes}))) return CommandLine{.text = parser.Help()};

  Invocation invocation{.operands = parser.operands(),
                        .words = {words.begin(), command.runs_job ? dashes : words.end()}};
  std::vector<std::string>& rest = command.runs_job ? invocation.job : invocation.operands;
  if (dashes != words.end()) rest.insert(rest.end(), dashes + 1, words.end());
  const size_t count = invocation.operands.size();
  if (count < command.operands.fewest || count > command.operands.most ||
      (command.runs_job && rest.empty())) {
    return Fail(kWrongUsage, "usage: {}", UsageOf(command));
  }
  // Without a mountpoint, the mount covers the directory itself.
  if ((command.options & kMountOptions) != 0 && count == 1)
    invocation.operands.push_back(invocation.operands.front());
  invocation.config = TRY(GatherConfig(command.options, parser.given()));
  return CommandLine{.command = &command, .invocation = std::move(invocation)};
}

}  // namespace

Result<CommandLine> ParseCommandLine(std::span<const std::string> words) {
  if (words.empty()) return Fail(kWrongUsage, "give a command; `tierfs --help` lists them");
  const std::string& first = words.front();
  if (first == "--version") return CommandLine{.text = "tierfs " TIERFS_VERSION "\n"};
  if (first != "--help" && first != "-h" && first != "help")
    return ParseArguments(*TRY(FindCommand(first)), words.subspan(1));
  return CommandLine{.text = words.size() == 1 ? Overview() : FlagParser(*TRY(FindCommand(words[1]))).Help()};
}

}  // namespace tierfs::cli

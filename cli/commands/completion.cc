#include <fmt/format.h>

#include <algorithm>
#include <cctype>

#include "base/text.h"
#include "cli/commands/reference.h"

namespace tierfs::cli {
namespace {

// What a shell should offer for a value or an operand.
struct Offer {
  enum class Kind : uint8_t { kWords, kFiles, kFolders };
  Kind kind = Kind::kWords;
  std::vector<std::string> words;
};

// The words of the option's help that it takes as a value. None if it would take any word.
std::vector<std::string> ChoicesOfOption(const Command& command, const Option& option) {
  const auto takes = [&](std::string_view word) {
    Config config = EmptyConfig(command.options);
    return option.set(config, word).ok();
  };
  if (takes("anything")) return {};
  std::string text = fmt::format("{} {}", option.value_name, option.help);
  std::ranges::replace_if(text, [](char byte) { return std::islower(byte) == 0 && byte != '-'; }, ' ');
  std::vector<std::string> choices;
  for (const std::string_view word : Split(text, ' ')) {
    if (!word.empty() && takes(word) && std::ranges::count(choices, word) == 0) choices.emplace_back(word);
  }
  return choices;
}

Offer OfferForValue(const Command& command, const Option& option) {
  if (option.value_name == "DIR") return {.kind = Offer::Kind::kFolders};
  if (option.value_name.starts_with("FILE")) return {.kind = Offer::Kind::kFiles};
  return {.words = ChoicesOfOption(command, option)};
}

Offer OfferForOperands(const Command& command) {
  if (command.operands.most == 0) return {};
  const bool folders = std::ranges::any_of(std::array{"MOUNTPOINT", "DIR"},
                                           [&](const char* name) { return command.usage.starts_with(name); });
  return {.kind = folders ? Offer::Kind::kFolders : Offer::Kind::kFiles};
}

constexpr std::string_view kBashFrame = R"bash(# bash completion for tierfs, from `tierfs --print bash`.

# Takes the arguments of compgen.
_tierfs_offer() {{
  [[ $1 == -W ]] || compopt -o filenames 2>/dev/null
  mapfile -t COMPREPLY < <(compgen "$@" -- "$word")
}}

_tierfs() {{
  local word=$2 before=$3 at
  COMPREPLY=()
  # bash makes three words of --flag=value.
  [[ $before == = ]] && before=${{COMP_WORDS[COMP_CWORD - 2]}}
  [[ $word == = ]] && word=
  if ((COMP_CWORD == 1)); then
    _tierfs_offer -W '{commands} --help --version'
    return
  fi
  for ((at = 2; at < COMP_CWORD; at++)); do
    [[ ${{COMP_WORDS[at]}} == -- ]] || continue
    if [[ ' {job_commands} ' != *" ${{COMP_WORDS[1]}} "* ]]; then
      _tierfs_offer -f
    elif declare -F _command_offset >/dev/null; then
      _command_offset $((at + 1))
    elif ((COMP_CWORD == at + 1)); then
      _tierfs_offer -c
    else
      _tierfs_offer -f
    fi
    return
  done
  case ${{COMP_WORDS[1]}}:$before:$word in
{cases}  esac
}}

complete -F _tierfs tierfs
)bash";

std::string BashCase(const std::string& pattern, const Offer& offer) {
  std::string arguments = fmt::format("-W '{}'", fmt::join(offer.words, " "));
  if (offer.kind != Offer::Kind::kWords) arguments = offer.kind == Offer::Kind::kFiles ? "-f" : "-d";
  return fmt::format("    {}) _tierfs_offer {} ;;\n", pattern, arguments);
}

std::string BashCasesOf(const Command& command) {
  std::string cases;
  Offer flags{.words = {"--help"}};
  for (const Option* option : OptionsOfCommand(command)) {
    flags.words.push_back(option->Flag());
    if (!option->value_name.empty())
      cases +=
          BashCase(fmt::format("{}:{}:*", command.name, option->Flag()), OfferForValue(command, *option));
  }
  return cases + BashCase(fmt::format("{}:*:-*", command.name), flags) +
         BashCase(fmt::format("{}:*", command.name),
                  command.operands.most == 0 ? flags : OfferForOperands(command));
}

constexpr std::string_view kZshFrame = R"zsh(#compdef tierfs
# zsh completion for tierfs, from `tierfs --print zsh`.

if (( CURRENT == 2 )); then
  local -a subcommands=(
{commands}  )
  _describe command subcommands
  return
fi
shift words
(( CURRENT-- ))
local dashes=${{words[(i)--]}}
if [[ ' {job_commands} ' == *" $words[1] "* ]] && (( dashes < CURRENT )); then
  shift dashes words
  (( CURRENT -= dashes ))
  _normal
  return
fi
case $words[1] in
{cases}esac
)zsh";

// For text within a specification of _arguments.
std::string ZshEscape(std::string_view text) {
  std::string escaped;
  for (const char byte : text) {
    if (std::string_view("[]:\\").find(byte) != std::string_view::npos) escaped += '\\';
    escaped += byte;
  }
  return escaped;
}

std::string ZshAction(const Offer& offer) {
  if (offer.kind != Offer::Kind::kWords) return offer.kind == Offer::Kind::kFiles ? "_files" : "_files -/";
  return offer.words.empty() ? " " : fmt::format("({})", fmt::join(offer.words, " "));
}

std::string ZshCaseOf(const Command& command) {
  std::vector<std::string> specifications = {"--help[List the options]"};
  for (const Option* option : OptionsOfCommand(command)) {
    const bool is_switch = option->value_name.empty();
    specifications.push_back(fmt::format("{}{}{}[{}]", option->clear != nullptr ? "*" : "", option->Flag(),
                                         is_switch ? "" : "=", ZshEscape(option->help)));
    if (is_switch) continue;
    specifications.back() +=
        fmt::format(":{}:{}", ZshEscape(option->value_name), ZshAction(OfferForValue(command, *option)));
  }
  if (command.operands.most != 0) specifications.push_back("*:path:" + ZshAction(OfferForOperands(command)));
  std::ranges::transform(specifications, specifications.begin(), ShellQuote);
  return fmt::format("  {})\n    _arguments -S \\\n      {}\n    ;;\n", command.name,
                     fmt::join(specifications, " \\\n      "));
}

std::string NamesOfJobCommands() {
  std::vector<std::string_view> names;
  for (const Command& command : AllCommands()) {
    if (command.runs_job) names.push_back(command.name);
  }
  return fmt::format("{}", fmt::join(names, " "));
}

}  // namespace

std::string BashCompletion() {
  std::vector<std::string_view> names;
  std::string cases;
  for (const Command& command : AllCommands()) {
    names.push_back(command.name);
    cases += BashCasesOf(command);
  }
  return fmt::format(kBashFrame, fmt::arg("commands", fmt::join(names, " ")),
                     fmt::arg("job_commands", NamesOfJobCommands()), fmt::arg("cases", cases));
}

std::string ZshCompletion() {
  std::string commands;
  std::string cases;
  for (const Command& command : AllCommands()) {
    commands += fmt::format("    {}\n", ShellQuote(fmt::format("{}:{}", command.name, command.summary)));
    cases += ZshCaseOf(command);
  }
  return fmt::format(kZshFrame, fmt::arg("commands", commands),
                     fmt::arg("job_commands", NamesOfJobCommands()), fmt::arg("cases", cases));
}

}  // namespace tierfs::cli

#include "cli/job/srun_words.h"

#include <algorithm>
#include <filesystem>
#include <optional>

#include "base/text.h"

namespace tierfs::cli {
namespace {

bool IsOneOf(std::string_view word, std::initializer_list<std::string_view> choices) {
  return std::ranges::count(choices, word) != 0;
}

// If the first of `words` is this option, in any of its spellings.
std::optional<std::string> ValueOfSrunOption(std::span<const std::string> words, const std::string& letter,
                                             const std::string& name) {
  const std::string& word = words.front();
  if (word == letter || word == name) return words.size() > 1 ? words[1] : "";
  if (word.starts_with(name + '=')) return word.substr(name.size() + 1);
  if (word.starts_with(letter)) return word.substr(letter.size());
  return std::nullopt;
}

bool NamesAFileForEachTask(std::string_view pattern) {
  for (size_t at = pattern.find('%'); at != std::string_view::npos; at = pattern.find('%', at + 1)) {
    at = pattern.find_first_not_of("0123456789", at + 1);
    if (at == std::string_view::npos) break;
    if (IsOneOf(pattern.substr(at, 1), {"t", "n", "N"})) return true;
  }
  return false;
}

}  // namespace

SrunStep ReadSrunArguments(std::span<const std::string> arguments) {
  SrunStep step;
  // Which options take a value is not known, so any word after a bare one may be that.
  for (bool may_be_value = false; !arguments.empty(); arguments = arguments.subspan(1)) {
    const std::string& word = arguments.front();
    const bool is_option = word.starts_with('-');
    step.is_harmless = step.is_harmless ||
                       IsOneOf(word, {"--help", "--usage", "--version", "--mpi=list", "--test-only"}) ||
                       IsOneOf(std::filesystem::path(word).filename().native(),
                               {"orted", "prted", "hydra_pmi_proxy", "hydra_bstrap_proxy", "pmi_proxy"});
    if (!is_option && !may_be_value) break;
    may_be_value =
        is_option && word.find('=') == std::string::npos && (word.size() == 2 || word.starts_with("--"));
    if (const auto dir = ValueOfSrunOption(arguments, "-D", "--chdir"); dir && step.working_dir.empty())
      step.working_dir = *dir;
    for (const auto& [letter, name] : {std::pair{"-o", "--output"}, {"-e", "--error"}, {"-i", "--input"}}) {
      if (const auto file = ValueOfSrunOption(arguments, letter, name); file && NamesAFileForEachTask(*file))
        step.files_on_nodes.push_back(*file);
    }
  }
  return step;
}

bool StartsStepsInPlace(std::string_view script) {
  bool starts = false;
  for (const std::string_view line : Split(script, '\n')) {
    std::string commands(line.substr(0, line.find('#')));
    std::ranges::replace(commands, '\t', ' ');
    std::ranges::replace_if(
        commands, [](char byte) { return byte == '&' || byte == '|' || byte == '('; }, ';');
    for (const std::string_view command : Split(commands, ';')) {
      bool at_start = true;
      for (const std::string_view word : Split(command, ' ')) {
        if (word.starts_with("--chdir") || word.starts_with("SLURM_REMOTE_CWD") ||
            IsOneOf(word, {"-D", "-D/", "cd", "pushd"}))
          return false;
        starts = starts || (at_start && (word == "srun" || word.ends_with("/srun")));
        at_start = at_start && IsOneOf(word, {"", "exec", "time", "do", "then", "else"});
      }
    }
  }
  return starts;
}

}  // namespace tierfs::cli

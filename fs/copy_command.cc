#include "fs/copy_command.h"

#include <algorithm>
#include <optional>

namespace tierfs::fs {
namespace {

constexpr std::string_view kTargetOption = "--target-directory";

// A long option may be cut short. The program itself refuses one that is ambiguous.
bool Abbreviates(std::string_view word, std::string_view option) {
  return word.size() > 2 && option.starts_with(word);
}

bool NeedsValue(std::string_view program, std::string_view name) {
  const auto is_one_of = [name](std::initializer_list<std::string_view> options) {
    return std::ranges::any_of(options,
                               [name](std::string_view option) { return Abbreviates(name, option); });
  };
  if (is_one_of({kTargetOption, "--suffix"})) return true;
  if (program == "cp") return is_one_of({"--sparse", "--no-preserve"});
  return program == "install" && name != "--strip" &&
         is_one_of({"--group", "--mode", "--owner", "--strip-program"});
}

struct Option {
  bool names_target = false;
  std::optional<std::string> value;  // None if that is the next word.
};

Option LongOption(std::string_view program, const std::string& word) {
  const size_t equals = word.find('=');
  const bool names_target = Abbreviates(word.substr(0, equals), kTargetOption);
  if (equals == std::string::npos && NeedsValue(program, word)) return {names_target, std::nullopt};
  return {names_target, equals == std::string::npos ? "" : word.substr(equals + 1)};
}

size_t FirstWithValue(std::string_view program, const std::string& word) {
  return word.find_first_of(program == "install" ? "tSgmo" : "tS");
}

bool SaysOnto(std::string_view program, const std::string& word) {
  if (word.starts_with("--")) return word.starts_with("--no-t") && Abbreviates(word, "--no-target-directory");
  return word.find('T') < FirstWithValue(program, word);
}

// Of several letters, the first that needs a value takes the rest of the word.
Option ShortOptions(std::string_view program, const std::string& word) {
  const size_t at = FirstWithValue(program, word);
  if (at == std::string::npos) return {false, ""};
  return {word[at] == 't', at + 1 == word.size() ? std::nullopt : std::optional(word.substr(at + 1))};
}

}  // namespace

CopyCommand CopyCommand::Parse(std::string_view program, std::span<const std::string> words) {
  CopyCommand command;
  bool options_ended = false;
  for (size_t at = 0; at < words.size(); ++at) {
    const std::string& word = words[at];
    if (options_ended || word.size() < 2 || word.front() != '-') {
      command.sources.emplace_back(word);
      continue;
    }
    options_ended = word == "--";
    command.parents = command.parents || (program == "cp" && Abbreviates(word, "--parents"));
    command.onto = command.onto || SaysOnto(program, word);
    Option option = word.starts_with("--") ? LongOption(program, word) : ShortOptions(program, word);
    if (!option.value && at + 1 < words.size()) option.value = words[++at];
    if (option.names_target) command.destination = option.value.value_or("");
  }
  if (command.destination.empty() && !command.sources.empty()) {
    command.destination = command.sources.back();
    command.sources.pop_back();
  }
  return command;
}

std::vector<std::filesystem::path> CopyCommand::TargetsOf(const std::filesystem::path& source) const {
  if (onto) return {destination};
  if (parents) return {destination / source.relative_path()};
  return {destination, destination / (source.has_filename() ? source : source.parent_path()).filename()};
}

}  // namespace tierfs::fs

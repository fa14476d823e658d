#include "fs/pipelines/stages/output_path.h"

#include <fmt/core.h>

#include <climits>

#include "base/text.h"

namespace tierfs::pipeline {
namespace {

Result<std::string_view> PartOfPath(std::string_view part, std::string_view path) {
  const size_t slash = path.rfind('/');
  const bool at_top = slash == std::string_view::npos;
  const std::string_view name = at_top ? path : path.substr(slash + 1);
  if (part == "{path}") return path;
  if (part == "{dir}") return at_top ? std::string_view(".") : path.substr(0, slash);
  if (part == "{name}") return name;
  if (part == "{stem}") return name.rfind('.') == 0 ? name : name.substr(0, name.rfind('.'));
  return Explained(
      EINVAL, fmt::format("\"{}\" stands for nothing; use {{path}}, {{dir}}, {{name}} or {{stem}}", part));
}

// In one pass, so that braces in the input's name are only text.
Result<std::string> FillIn(std::string_view pattern, std::string_view input) {
  std::string filled;
  for (size_t brace = 0; (brace = pattern.find('{')) != std::string_view::npos;) {
    filled += pattern.substr(0, brace);
    pattern.remove_prefix(brace);
    const std::string_view part = pattern.substr(0, std::min(pattern.find('}'), pattern.size()) + 1);
    filled += TRY(PartOfPath(part, input));
    pattern.remove_prefix(part.size());
  }
  return filled.append(pattern);
}

}  // namespace

Result<std::string> OutputPath(std::string_view pattern, std::string_view input) {
  const auto refuse = [&](std::string_view fault) {
    return Explained(EINVAL, fmt::format("the output \"{}\" {}", pattern, fault));
  };
  constexpr std::string_view kLeaves =
      "leaves the mount; give a path from the top of the mount, without \"..\"";
  const std::string filled = TRY(FillIn(pattern, input));
  if (filled.starts_with('/')) return refuse(kLeaves);
  const std::vector<std::string_view> names = Split(filled, '/');
  std::string path;
  for (const std::string_view name : names) {
    if (name == "..") return refuse(kLeaves);
    if (name.size() > NAME_MAX) return refuse("makes a name of over 255 bytes; shorten it");
    if (!name.empty() && name != ".") path.append(path.empty() ? "" : "/").append(name);
  }
  if (path.empty() || names.back().empty() || names.back() == "." || path.find('\0') != std::string::npos)
    return refuse("names no file; write one like \"{path}.zst\"");
  if (path == input) return refuse("would overwrite its input; add a suffix, as in \"{path}.out\"");
  return path;
}

Result<> CheckOutput(std::string_view pattern) {
  TRY(OutputPath(pattern, "\1/\2.\3"));
  return {};
}

}  // namespace tierfs::pipeline

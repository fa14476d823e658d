#pragma once

#include <filesystem>
#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace tierfs::fs {

// The operands of GNU cp, mv or install, as they were typed.
struct CopyCommand {
  static bool IsCopier(std::string_view program) {
    return program == "cp" || program == "mv" || program == "install";
  }
  // `words` follow the program's name.
  static CopyCommand Parse(std::string_view program, std::span<const std::string> words);

  // Where the copy of `source` may go. Which of them it is depends on what exists. The last is for a
  // directory that does.
  [[nodiscard]] std::vector<std::filesystem::path> TargetsOf(const std::filesystem::path& source) const;

  std::vector<std::filesystem::path> sources;
  std::filesystem::path destination;  // Empty if there is none.
  bool parents = false;               // cp --parents.
  bool onto = false;                  // -T: never into the destination.
};

}  // namespace tierfs::fs

#pragma once

#include <string>
#include <string_view>
#include <vector>

// What it takes to start a program without a shell.
namespace tierfs {

// The paths to try, in order. `search_path` is a value of PATH, and may be empty.
std::vector<std::string> PlacesOfProgram(const std::string& name, std::string_view search_path);

// Arguments or an environment, as exec and posix_spawn take them. They point into `words`, and end with a
// null.
std::vector<char*> WordsForExec(std::vector<std::string>& words);

}  // namespace tierfs

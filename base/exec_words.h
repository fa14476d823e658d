#pragma once

#include <string>
#include <vector>

namespace tierfs {

// Arguments or an environment, as exec and posix_spawn take them. They point into `words`, and end with a
// null.
inline std::vector<char*> WordsForExec(std::vector<std::string>& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);
  return pointers;
}

}  // namespace tierfs

#include "base/system/exec.h"

#include <filesystem>

#include "base/text.h"

namespace tierfs {

std::vector<std::string> PlacesOfProgram(const std::string& name, std::string_view search_path) {
  if (name.empty()) return {};
  if (name.find('/') != std::string::npos) return {name};
  std::vector<std::string> places;
  for (const std::string_view folder : Split(search_path.empty() ? "/usr/bin:/bin" : search_path, ':'))
    places.push_back(std::filesystem::path(folder.empty() ? "." : folder) / name);
  return places;
}

std::vector<char*> WordsForExec(std::vector<std::string>& words) {
  std::vector<char*> pointers;
  pointers.reserve(words.size() + 1);
  for (std::string& word : words) pointers.push_back(word.data());
  pointers.push_back(nullptr);
  return pointers;
}

}  // namespace tierfs

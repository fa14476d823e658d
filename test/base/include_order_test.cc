// Holds the source folders to the order of the table in docs/architecture.md.

#include <gtest/gtest.h>

#include <algorithm>
#include <set>

#include "base/text.h"
#include "test/support/files.h"
#include "test/support/process.h"

namespace tierfs::test {
namespace {

// What stands between `opening` at the start of a line and the next `closing`, for each such line.
Words Enclosed(const std::string& text, std::string_view opening, std::string_view closing) {
  Words found;
  for (std::string_view line : Split(text, '\n')) {
    if (!line.starts_with(opening)) continue;
    line.remove_prefix(opening.size());
    if (const size_t end = line.find(closing); end != std::string_view::npos)
      found.emplace_back(line.substr(0, end));
  }
  return found;
}

// Relative to the top of the checkout.
std::vector<Path> ProductSources() {
  const std::set<Path> others{"test", "bench", "examples", ".git"};
  std::vector<Path> sources;
  for (std::filesystem::recursive_directory_iterator entry(SourceFile("")), end; entry != end; ++entry) {
    const Path path = entry->path().lexically_relative(SourceFile(""));
    if (entry->is_directory() && (others.contains(path) || exists(entry->path() / "CMakeCache.txt")))
      entry.disable_recursion_pending();
    if (path.extension() == ".cc" || path.extension() == ".h") sources.push_back(path);
  }
  return sources;
}

TEST(IncludeOrder, AFolderIncludesOnlyThoseAboveIt) {
  const Words folders = Enclosed(ReadFile(SourceFile("docs/architecture.md")), "| `", "/` |");
  // The folders that a row only names may include each other.
  const auto position = [&](const Path& file) {
    auto found = folders.end();
    for (Path folder = file.parent_path(); found == folders.end() && !folder.empty();
         folder = folder.parent_path())
      found = std::ranges::find(folders, folder.native());
    return found;
  };
  size_t includes = 0;
  for (const Path& source : ProductSources()) {
    EXPECT_NE(position(source), folders.end()) << source << " is in a folder that the table lacks";
    for (const std::string& header : Enclosed(ReadFile(SourceFile(source)), "#include \"", "\"")) {
      ++includes;
      EXPECT_LE(position(header), position(source)) << source << " includes " << header;
    }
  }
  EXPECT_GT(includes, 0);
}

TEST(IncludeOrder, HeavyLibrariesStayOutOfHeadersAndMpiInItsFolder) {
  for (const Path& source : ProductSources()) {
    for (const std::string& header : Enclosed(ReadFile(SourceFile(source)), "#include <", ">")) {
      EXPECT_TRUE(header != "mpi.h" || source.parent_path() == "net/mpi") << source;
      for (const char* heavy :
           {"rocksdb/", "mpi.h", "boost/", "CLI/", "toml++/", "nlohmann/json.hpp", "spdlog/"})
        EXPECT_FALSE(source.extension() == ".h" && header.starts_with(heavy))
            << source << " includes " << header;
    }
  }
}

}  // namespace
}  // namespace tierfs::test

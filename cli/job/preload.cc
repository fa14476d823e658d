#include "cli/job/preload.h"

#include <fmt/core.h>

#include "cli/errors.h"
#include "cli/paths.h"

namespace tierfs::cli {
namespace {

constexpr std::string_view kLibraryName = "libtierfs_preload.so";

// In a build folder it lies beside the program.
Result<Path> FindPreloadLibrary() {
  std::error_code error;
  const Path bin = std::filesystem::read_symlink("/proc/self/exe", error).parent_path();
  Path library = bin / kLibraryName;
  if (!exists(library, error)) library = (bin / TIERFS_LIB_FROM_BIN / kLibraryName).lexically_normal();
  if (!exists(library, error)) return Fail(ENOENT, "there is no {}; install tierfs again", library.native());
  if (library.native().find_first_of(" :$") != std::string::npos) {
    return Fail(EINVAL, "LD_PRELOAD cannot name {}; install tierfs under a path with no space, colon or $",
                library.native());
  }
  return library;
}

}  // namespace

Result<Variables> PreloadVariables() {
  const std::string library = TRY(FindPreloadLibrary());
  Variables variables;
  // Last, so that profilers such as Darshan see each call first.
  const std::string loaded = Environment("LD_PRELOAD");
  const bool has_it = loaded.find(kLibraryName) != std::string::npos;
  variables.emplace_back("LD_PRELOAD", has_it ? loaded : (loaded.empty() ? "" : loaded + ':') + library);
  // AddressSanitizer would refuse to start behind another library.
  constexpr std::string_view kAnyOrder = "verify_asan_link_order";
  const std::string options = Environment("ASAN_OPTIONS");
  if (options.find(kAnyOrder) == std::string::npos)
    variables.emplace_back("ASAN_OPTIONS",
                           fmt::format("{}{}{}=0", options, options.empty() ? "" : ":", kAnyOrder));
  return variables;
}

}  // namespace tierfs::cli

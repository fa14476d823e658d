#include "cli/output/output_file.h"

#include <fcntl.h>

#include <fstream>

#include "base/system/fd.h"
#include "cli/errors.h"
#include "cli/paths.h"
#include "cli/state/state_folder.h"

namespace tierfs::cli {
namespace {

Error CannotWriteOutput(const Path& output, int code) {
  return Fail(EIO, "cannot write {}: {}; give another file", output.native(), Cause(code));
}

}  // namespace

bool AreSameFile(const Path& a, const Path& b) {
  if (a.empty() || b.empty() || a == kStandardOutput || b == kStandardOutput) return false;
  const Result<Path> first = Resolve(a);
  const Result<Path> second = Resolve(b);
  std::error_code error;
  return equivalent(a, b, error) || (first && second && *first == *second);
}

Result<> CheckSparesMounts(const Path& output) {
  if (output == kStandardOutput) return {};
  const Path resolved = TRY(Resolve(output));
  // The rest of a tier's folder, which may be all of /tmp, is not ours.
  if (resolved.filename().native().starts_with("tierfs-") && resolved.extension() == ".pool")
    return Fail(kWrongUsage, "{} would overwrite the pool of a tier; give another file", output.native());
  for (Path folder = resolved.parent_path(); folder.has_relative_path(); folder = folder.parent_path()) {
    // The lock stays for as long as there is a daemon or there are records.
    if (access((folder / kLockName).c_str(), F_OK) != 0) continue;
    return Fail(kWrongUsage, "{} is in the state folder {}; give a file outside it", output.native(),
                folder.native());
  }
  return {};
}

Result<> CheckOutputFile(const Path& output) {
  if (output == kStandardOutput) return {};
  TRY(CheckSparesMounts(output));
  if (std::error_code error; is_directory(output, error) || !output.has_filename())
    return Fail(kWrongUsage, "{} is a folder; give a file", output.native());
  if (access(output.c_str(), W_OK) == 0) return {};
  if (errno != ENOENT) return CannotWriteOutput(output, errno);
  // Only trying tells of a full quota, or of a file system that makes no files.
  const Path resolved = TRY(Resolve(output));
  TRY(CheckWritableDirectory("the folder for " + output.native(), resolved.parent_path()));
  if (!Fd(open(resolved.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR)).valid())
    return CannotWriteOutput(output, errno);
  unlink(resolved.c_str());
  return {};
}

Result<> SaveOutput(const Path& output, std::string_view text) {
  if (output == kStandardOutput) return Print(text);
  std::ofstream file(output);
  file << text;
  file.close();
  return file ? Result<>() : CannotWriteOutput(output, errno);
}

}  // namespace tierfs::cli

#include "cli/output_file.h"

#include <fcntl.h>

#include <fstream>

#include "base/fd.h"
#include "cli/errors.h"
#include "cli/paths.h"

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

Result<> CheckOutputFile(const Path& output) {
  if (output == kStandardOutput) return {};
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

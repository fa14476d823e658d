#include "fs/fuse/operations/errors.h"

#include "base/log.h"

namespace tierfs::fs::fuse {

int ReportError(const Error& error) {
  constexpr int kFirstInternalCode = 512;  // The kernel refuses these.
  const bool ordinary = error.context.empty();
  if (!ordinary) WriteLog(LogLevel::kWarning, error.Message());
  // After one ENOSYS the kernel stops sending that request, and reports every later fsync as a success.
  if (error.code <= 0 || error.code >= kFirstInternalCode || error.code == ENOSYS) return EIO;
  // To a program, ENODATA means "no such xattr". From a pool, it means that the file was cut short.
  return error.code == ENODATA && !ordinary ? EIO : error.code;
}

}  // namespace tierfs::fs::fuse

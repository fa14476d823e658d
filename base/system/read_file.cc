#include "base/system/read_file.h"

#include <fcntl.h>

#include <array>

#include "base/bytes.h"
#include "base/system/fd.h"

namespace tierfs {

Result<std::string> ReadSmallFile(const std::filesystem::path& path, size_t most_bytes) {
  const Fd file(open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NOCTTY));
  if (!file.valid()) return Errno(path.native());
  std::string contents;
  std::array<char, kPageBytes> buffer{};
  while (contents.size() <= most_bytes) {
    const ssize_t count = read(file.get(), buffer.data(), buffer.size());
    if (count == 0) return contents;
    if (count > 0) {
      contents.append(buffer.data(), static_cast<size_t>(count));
    } else if (errno != EINTR) {
      return Errno(path.native());
    }
  }
  return Error{.code = EFBIG, .context = path.native()};
}

}  // namespace tierfs

#include "cli/output/screen.h"

#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>

#include "base/text.h"
#include "cli/errors.h"
#include "cli/paths.h"

namespace tierfs::cli {

Result<> ShowFrame(std::string_view frame) {
  winsize size{};
  if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || Environment("TERM") == "dumb")
    return Print(std::string(frame) + '\n');

  std::vector<std::string_view> lines = Split(frame, '\n');
  lines.pop_back();
  if (size.ws_row > 1) lines.resize(std::min<size_t>(lines.size(), size.ws_row - 1));
  // Each line is erased as it is redrawn, since clearing the screen would flicker. The terminal cuts long
  // ones, as only it knows how wide each character is.
  std::string text = "\x1b[H\x1b[?7l";
  for (const std::string_view line : lines) text += fmt::format("\x1b[K{}\n", line);
  return Print(text + "\x1b[?7h\x1b[J");
}

}  // namespace tierfs::cli

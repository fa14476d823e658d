#include "fs/fuse/processor.h"

#include <algorithm>
#include <charconv>
#include <vector>

#include "base/text.h"
#include "fs/fuse/caller_info.h"

namespace tierfs::fs::fuse {

std::optional<unsigned> ParseProcessor(std::string_view stat) {
  // Counted from the bracket that ends the program's name, which may hold any character.
  constexpr size_t kField = 37;
  const std::vector<std::string_view> fields =
      Split(stat.substr(std::min(stat.rfind(')'), stat.size())), ' ');
  const std::string_view field = fields.size() > kField ? fields[kField] : "";
  unsigned processor = 0;
  if (std::from_chars(field.begin(), field.end(), processor).ec != std::errc()) return std::nullopt;
  return processor;
}

OnProcessorOf::OnProcessorOf(pid_t thread) {
  const std::optional<unsigned> processor = ParseProcessor(ReadThreadFile(thread, "stat"));
  if (!processor || sched_getaffinity(0, sizeof allowed_, &allowed_) != 0 ||
      !CPU_ISSET(*processor, &allowed_))
    return;
  cpu_set_t one{};
  CPU_SET(*processor, &one);
  moved_ = sched_setaffinity(0, sizeof one, &one) == 0;
}

OnProcessorOf::~OnProcessorOf() {
  if (moved_) sched_setaffinity(0, sizeof allowed_, &allowed_);
}

}  // namespace tierfs::fs::fuse

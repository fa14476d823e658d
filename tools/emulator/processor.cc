#include "tools/emulator/processor.h"

#include "base/numbers.h"
#include "base/system/proc_stat.h"
#include "fs/fuse/receiving/caller_info.h"

namespace tierfs::fs::emulator {

std::optional<unsigned> ParseProcessor(std::string_view stat) {
  constexpr size_t kProcessor = 39;
  return ParseNumber<unsigned>(ProcStatField(stat, kProcessor));
}

OnProcessorOf::OnProcessorOf(pid_t thread) {
  const std::optional<unsigned> processor = ParseProcessor(fuse::ReadThreadFile(thread, "stat"));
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

}  // namespace tierfs::fs::emulator

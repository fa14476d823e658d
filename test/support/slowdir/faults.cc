#include "test/support/slowdir/faults.h"

#include <fnmatch.h>

#include <algorithm>
#include <utility>

#include "base/env/blocking.h"

namespace tierfs::slowdir {

void Faults::Refuse(Request request, int error, std::string pattern) {
  const std::scoped_lock lock(mutex_);
  refusals_.push_back({request, error, std::move(pattern)});
}

void Faults::Stall(std::string pattern) {
  const std::scoped_lock lock(mutex_);
  stalls_.push_back(std::move(pattern));
}

void Faults::Heal() {
  const std::scoped_lock lock(mutex_);
  refusals_.clear();
  stalls_.clear();
  healed_.notify_all();
}

int Faults::Admit(Request request, const char* path) {
  const auto matches = [path](const std::string& pattern) { return fnmatch(pattern.c_str(), path, 0) == 0; };
  std::unique_lock lock(mutex_);
  if (std::ranges::any_of(stalls_, matches)) AboutToBlock();
  healed_.wait(lock, [&] { return std::ranges::none_of(stalls_, matches); });
  for (const Refusal& refusal : refusals_) {
    if (refusal.request == request && matches(refusal.pattern)) return refusal.error;
  }
  return 0;
}

}  // namespace tierfs::slowdir

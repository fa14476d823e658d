#pragma once

#include <algorithm>
#include <string_view>

#include "base/text.h"

namespace tierfs {

// A field of /proc/PID/stat, by its number in proc(5), from 3 on. Empty if there is none.
inline std::string_view ProcStatField(std::string_view stat, size_t number) {
  // The second is the program's name in brackets, which may hold any character.
  const auto fields = Split(stat.substr(std::min(stat.rfind(')'), stat.size())), ' ');
  return number - 2 < fields.size() ? fields[number - 2] : "";
}

}  // namespace tierfs

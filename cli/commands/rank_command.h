#pragma once

#include <memory>
#include <span>
#include <string>

#include "base/result.h"
#include "net/transport.h"

namespace tierfs::cli {

// What a launcher starts on each node, given the words after the program's name.
[[noreturn]] void RankCommand(std::span<const std::string> words,
                              Result<std::unique_ptr<cluster::Transport>> (*start_transport)());

}  // namespace tierfs::cli

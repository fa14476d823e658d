#pragma once

#include <initializer_list>

#include "cli/config/config.h"

// For a child that outlives the command that forked it.

namespace tierfs::cli {

// Whoever reads a pipe that the child inherited would wait for the end of the job. The standard streams stay.
void CloseInheritedFiles(std::initializer_list<int> kept);

// Standard error goes to `log` if that can be opened, so that the words of a crash are kept.
void DetachStandardStreams(const Path& log = {});

}  // namespace tierfs::cli

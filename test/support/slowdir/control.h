#pragma once

#include <string>

#include "test/support/slowdir/faults.h"

namespace tierfs::slowdir {

// Carries out one command, and returns the answer: "ok", the figures, or "error: ...".
//
//   traffic                       CHANGES READ_BYTES WRITTEN_BYTES
//   refuse-writes ERRNO PATTERN
//   refuse-names ERRNO PATTERN    a rename or a link is matched by its new name
//   refuse-queries ERRNO PATTERN
//   stall PATTERN
//   heal
std::string Obey(const fs::emulator::Emulator& emulator, Faults& faults, const std::string& line);

}  // namespace tierfs::slowdir

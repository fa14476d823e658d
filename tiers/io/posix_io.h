#pragma once

#include "tiers/io/io_queue.h"
#include "tiers/models/emulated_device.h"

namespace tierfs::tiers {

// Does the request with pread or pwrite, from its byte `already_transferred` on.
IoCompletion TransferNow(const IoRequest& request, size_t already_transferred = 0);

// Success only if the whole request was transferred. A read that met the end of its file is ENODATA.
Result<> CheckWhole(const IoRequest& request, const IoCompletion& completion);

// The request as its emulated device sees it.
inline DeviceRequest Modelled(const IoRequest& request) {
  return {request.kind == IoRequest::Kind::kWrite, request.file, request.offset, request.size};
}

// Reads as many of the first bytes as the kernel's cache has at hand, and returns how many that is.
size_t ReadCached(const IoRequest& request);

}  // namespace tierfs::tiers

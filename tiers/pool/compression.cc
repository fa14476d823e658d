#include "tiers/pool/compression.h"

#include <lz4.h>
#include <zstd.h>

#include <algorithm>
#include <cstring>
#include <memory>

namespace tierfs::tiers {
namespace {

// Higher levels are slower than the devices that they would save space on.
constexpr int kZstdLevel = 1;

// Zero if it does not fit.
size_t Compress(Codec codec, Bytes plain, MutableBytes out) {
  if (codec == Codec::kLz4) {
    return LZ4_compress_default(plain.data(), out.data(), static_cast<int>(plain.size()),
                                static_cast<int>(out.size()));
  }
  thread_local const std::unique_ptr<ZSTD_CCtx, decltype(&ZSTD_freeCCtx)> context(ZSTD_createCCtx(),
                                                                                  ZSTD_freeCCtx);
  if (codec != Codec::kZstd || !context) return 0;
  const size_t size =
      ZSTD_compressCCtx(context.get(), out.data(), out.size(), plain.data(), plain.size(), kZstdLevel);
  return ZSTD_isError(size) != 0 ? 0 : size;
}

bool ExpandZstd(Bytes stored, MutableBytes plain) {
  thread_local const std::unique_ptr<ZSTD_DCtx, decltype(&ZSTD_freeDCtx)> context(ZSTD_createDCtx(),
                                                                                  ZSTD_freeDCtx);
  // Good bytes must not pass for damaged ones.
  if (!context) throw std::bad_alloc();
  return ZSTD_decompressDCtx(context.get(), plain.data(), plain.size(), stored.data(), stored.size()) ==
         plain.size();
}

}  // namespace

size_t CompressOrCopy(Codec codec, Bytes plain, MutableBytes out) {
  if (plain.empty()) return 0;
  if (const size_t size = Compress(codec, plain, out.first(plain.size() - 1)); size != 0) return size;
  std::memcpy(out.data(), plain.data(), plain.size());
  return plain.size();
}

bool Expand(Codec codec, Bytes stored, MutableBytes plain) {
  if (stored.size() == plain.size()) {
    std::ranges::copy(stored, plain.begin());
    return true;
  }
  if (codec == Codec::kZstd) return ExpandZstd(stored, plain);
  const auto size = static_cast<int>(plain.size());
  return codec == Codec::kLz4 &&
         LZ4_decompress_safe(stored.data(), plain.data(), static_cast<int>(stored.size()), size) == size;
}

}  // namespace tierfs::tiers

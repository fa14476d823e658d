#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "base/result.h"
#include "base/system/fd.h"

namespace tierfs::tiers {

// The file POOL.claim: a header, and a mark for each chunk of the pool. Its owner locks it while it lives.
// Open and inspect claims only under the device's lock.
class ClaimFile {
 public:
  static constexpr std::string_view kSuffix = ".claim";
  static constexpr char kClean = 1;  // The chunk holds nothing dirty. Any other mark says that it may.
  static constexpr char kUnmarked = 0;
  static constexpr uint64_t kHeaderBytes = 64;
  static constexpr uint64_t kMaxChunks = uint64_t{1} << 28;

  struct Shape {
    uint64_t capacity_bytes = 0;
    uint32_t chunk_bytes = 0;
    [[nodiscard]] uint64_t chunks() const { return capacity_bytes / chunk_bytes; }
    // Whether a claim can describe it.
    [[nodiscard]] bool valid() const;
  };

  static std::filesystem::path PathFor(const std::filesystem::path& pool);

  // Makes or takes over our own claim, and locks it. Durably, no chunk is marked. EBUSY if its owner lives.
  // A failure leaves no claim that was not there before.
  static Result<ClaimFile> Own(const std::filesystem::path& pool, Shape shape);
  // Opens anybody's claim for reading. Nothing if it is not one.
  static std::optional<ClaimFile> Inspect(const std::filesystem::path& pool);

  // True when in doubt.
  [[nodiscard]] bool OwnerLives() const;
  // One for each chunk. Nothing if the claim is damaged, is of a later version, or others could have written
  // it.
  [[nodiscard]] std::optional<std::string> ReadMarks() const;

  Result<> WriteMarks(uint64_t first_chunk, std::string_view marks);
  Result<> Sync();
  Result<> Remove();

  [[nodiscard]] const std::filesystem::path& pool() const { return pool_; }
  // An inspected claim's may be anything, unless ReadMarks succeeds.
  [[nodiscard]] const Shape& shape() const { return shape_; }
  // As at the opening.
  [[nodiscard]] const struct stat& attr() const { return attr_; }

 private:
  explicit ClaimFile(std::filesystem::path pool) : pool_(std::move(pool)) {}
  Result<> Lock();
  Result<> Reset();
  Result<> Write(uint64_t offset, std::string_view bytes);
  [[nodiscard]] Error Failure(std::string_view verb) const;

  std::filesystem::path pool_;
  Fd fd_;
  struct stat attr_{};
  Shape shape_;
  uint32_t version_ = 0;
};

}  // namespace tierfs::tiers

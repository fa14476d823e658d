// lz4: one frame of a .lz4 file, with a checksum. The value is the level.

#include <lz4frame.h>

#include <algorithm>
#include <vector>

#include "fs/pipelines/stages/stage.h"

namespace tierfs::pipeline {
namespace {

class Lz4 final : public Stage {
 public:
  explicit Lz4(const Setting& setting) : setting_(setting) {}
  ~Lz4() override { LZ4F_freeCompressionContext(stream_); }

  Result<> Start(int level) {
    LZ4F_preferences_t preferences{};
    preferences.compressionLevel = level;
    preferences.frameInfo.contentChecksumFlag = LZ4F_contentChecksumEnabled;
    buffer_.resize(LZ4F_HEADER_SIZE_MAX + LZ4F_compressBound(kSliceBytes, &preferences));
    TRY(Check(LZ4F_createCompressionContext(&stream_, LZ4F_VERSION)));
    held_ = TRY(Check(LZ4F_compressBegin(stream_, buffer_.data(), buffer_.size(), &preferences)));
    return {};
  }

  Result<> Write(Bytes data) override {
    while (!data.empty()) {
      const size_t size = std::min(data.size(), kSliceBytes);
      TRY(PassOn(
          LZ4F_compressUpdate(stream_, &buffer_[held_], buffer_.size() - held_, data.data(), size, nullptr)));
      data = data.subspan(size);
    }
    return {};
  }

  Result<> Finish() override {
    return PassOn(LZ4F_compressEnd(stream_, &buffer_[held_], buffer_.size() - held_, nullptr));
  }

 private:
  Result<size_t> Check(size_t code) const {
    if (LZ4F_isError(code) != 0) return setting_.Fault("{}", LZ4F_getErrorName(code));
    return code;
  }

  Result<> PassOn(size_t code) {
    const size_t made = TRY(Check(code));
    return setting_.next.Write({buffer_.data(), std::exchange(held_, 0) + made});
  }

  Setting setting_;
  LZ4F_cctx* stream_ = nullptr;
  std::vector<char> buffer_;
  size_t held_ = 0;  // The header, until there is more to pass on.
};

}  // namespace

MadeStage MakeLz4(const Setting& setting) {
  auto stage = std::make_unique<Lz4>(setting);
  TRY(stage->Start(TRY(setting.Level(1, LZ4F_compressionLevel_max()))));
  return MadeStage(std::move(stage));
}

}  // namespace tierfs::pipeline

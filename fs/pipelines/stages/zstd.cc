// zstd: one frame of a .zst file, with a checksum. The value is the level.

#include <zstd.h>

#include <vector>

#include "fs/pipelines/stages/stage.h"

namespace tierfs::pipeline {
namespace {

class Zstd final : public Stage {
 public:
  explicit Zstd(const Setting& setting) : setting_(setting) {}
  ~Zstd() override { ZSTD_freeCCtx(stream_); }

  Result<> Start(int level) {
    if (stream_ == nullptr) return Error{ENOMEM, "zstd"};
    TRY(Check(ZSTD_CCtx_setParameter(stream_, ZSTD_c_compressionLevel, level)));
    TRY(Check(ZSTD_CCtx_setParameter(stream_, ZSTD_c_checksumFlag, 1)));
    return {};
  }

  Result<> Write(Bytes data) override {
    for (ZSTD_inBuffer input{data.data(), data.size(), 0}; input.pos < input.size;)
      TRY(Step(input, ZSTD_e_continue));
    return {};
  }

  Result<> Finish() override {
    ZSTD_inBuffer nothing{};
    for (size_t left = 1; left > 0;) left = TRY(Step(nothing, ZSTD_e_end));
    return {};
  }

 private:
  Result<size_t> Check(size_t code) const {
    if (ZSTD_isError(code) != 0) return setting_.Fault("{}", ZSTD_getErrorName(code));
    return code;
  }

  // Returns how much the library has yet to give.
  Result<size_t> Step(ZSTD_inBuffer& input, ZSTD_EndDirective directive) {
    ZSTD_outBuffer output{buffer_.data(), buffer_.size(), 0};
    const size_t left = TRY(Check(ZSTD_compressStream2(stream_, &output, &input, directive)));
    TRY(setting_.next.Write({buffer_.data(), output.pos}));
    return left;
  }

  Setting setting_;
  ZSTD_CCtx* stream_ = ZSTD_createCCtx();
  std::vector<char> buffer_ = std::vector<char>(ZSTD_CStreamOutSize());
};

}  // namespace

MadeStage MakeZstd(const Setting& setting) {
  // Higher ones take most of a gigabyte.
  constexpr int kHighestLevel = 19;
  // Twice as fast as the library's usual level, which would often be slower than the backing directory.
  constexpr int kUsualLevel = 1;
  auto stage = std::make_unique<Zstd>(setting);
  TRY(stage->Start(TRY(setting.Level(kUsualLevel, kHighestLevel))));
  return MadeStage(std::move(stage));
}

}  // namespace tierfs::pipeline

// gzip: one member of a .gz file, with no name or time in it. The value is the level.

#define ZLIB_CONST
#include <zlib.h>

#include <vector>

#include "fs/pipelines/stages/stage.h"

namespace tierfs::pipeline {
namespace {

class Gzip final : public Stage {
 public:
  explicit Gzip(const Setting& setting) : setting_(setting) {}
  ~Gzip() override { deflateEnd(&stream_); }

  Result<> Start(int level) {
    constexpr int kWithGzipHeader = 16;
    constexpr int kMemoryLevel = 8;
    return Check(deflateInit2(&stream_, level, Z_DEFLATED, MAX_WBITS + kWithGzipHeader, kMemoryLevel,
                              Z_DEFAULT_STRATEGY));
  }

  Result<> Write(Bytes data) override { return Deflate(data, Z_NO_FLUSH); }
  Result<> Finish() override { return Deflate({}, Z_FINISH); }

 private:
  // Z_BUF_ERROR only says that there was nothing to do.
  Result<> Check(int code) const {
    return code >= 0 || code == Z_BUF_ERROR ? Result<>() : setting_.Fault("{}", zError(code));
  }

  Result<> Deflate(Bytes data, int flush) {
    stream_.next_in = reinterpret_cast<const Bytef*>(data.data());
    stream_.avail_in = data.size();
    do {
      stream_.next_out = reinterpret_cast<Bytef*>(buffer_.data());
      stream_.avail_out = buffer_.size();
      TRY(Check(deflate(&stream_, flush)));
      TRY(setting_.next.Write({buffer_.data(), buffer_.size() - stream_.avail_out}));
    } while (stream_.avail_out == 0);
    return {};
  }

  Setting setting_;
  z_stream stream_{};
  std::vector<char> buffer_ = std::vector<char>(kSliceBytes);
};

}  // namespace

MadeStage MakeGzip(const Setting& setting) {
  auto stage = std::make_unique<Gzip>(setting);
  TRY(stage->Start(TRY(setting.Level(6, Z_BEST_COMPRESSION))));
  return MadeStage(std::move(stage));
}

}  // namespace tierfs::pipeline

#include "fs/pipelines/stages/line_stage.h"

#include "base/units.h"

namespace tierfs::pipeline {

Result<> LineStage::Write(Bytes data) {
  for (std::string_view rest(data.data(), data.size()); !rest.empty();) {
    const std::string_view piece = rest.substr(0, rest.find('\n'));
    if (begun_.size() + piece.size() > kLongestLineBytes)
      return setting_.Fault("a line is over {}, so this is not text", FormatSize(kLongestLineBytes));
    if (piece.size() == rest.size()) {
      begun_ += piece;
      break;
    }
    TRY(Take(begun_.empty() ? piece : std::string_view(begun_.append(piece))));
    begun_.clear();
    rest.remove_prefix(piece.size() + 1);
  }
  return {};
}

Result<> LineStage::Finish() {
  if (!begun_.empty()) TRY(Take(begun_));
  TRY(Conclude());
  return PassOn();
}

Result<> LineStage::Give(std::string_view line) {
  given_.append(line).push_back('\n');
  return given_.size() < kSliceBytes ? Result<>() : PassOn();
}

Result<> LineStage::PassOn() {
  TRY(setting_.context.Pace());
  TRY(setting_.next.Write(given_));
  given_.clear();
  return {};
}

}  // namespace tierfs::pipeline

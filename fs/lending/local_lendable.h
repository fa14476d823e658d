#pragma once

#include "fs/lending/lendable.h"

namespace tierfs::fs {

struct Core;

// A file whose one layout has all that the tiers hold of it.
class LocalLendable final : public Lendable {
 public:
  LocalLendable(Core& core, const OpenFile& file);

  IoMutex& mutex() override { return layout_->mutex; }
  metad::LayoutPtr Target() override { return layout_; }
  Result<> NoteLentForWriting() override;
  void NoteWritten(const OpenFile& as_opened, const Written& written) override;
  Result<uint64_t> PrepareToShow(uint64_t offset) override;
  Source SourceOf(uint64_t /*index*/) override { return {layout_, UINT64_MAX}; }
  void NoteRead(const OpenFile& as_opened, metad::Range range, uint64_t file_bytes) override;

 private:
  Core& core_;
  const metad::LayoutPtr layout_;
};

}  // namespace tierfs::fs

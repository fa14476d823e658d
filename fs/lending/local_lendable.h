#pragma once

#include "fs/client/open_file.h"
#include "fs/lending/lendable.h"
#include "fs/posix/changes.h"
#include "fs/steering/prefetching.h"
#include "metad/namespace/namespace.h"
#include "placement/cache/writer.h"

namespace tierfs::fs {

// A file whose one layout has all that the tiers hold of it.
class LocalLendable final : public Lendable {
 public:
  LocalLendable(metad::Namespace& names, placement::Writer& writer, Changes& changes,
                Prefetching& prefetching, const OpenFile& file)
      : names_(names), writer_(writer), changes_(changes), prefetching_(prefetching), layout_(file.layout) {}

  IoMutex& mutex() override { return layout_->mutex; }
  metad::LayoutPtr Target() override { return layout_; }
  Result<> NoteLentForWriting() override;
  void NoteWritten(const OpenFile& as_opened, const Written& written) override;
  Result<uint64_t> PrepareToShow(uint64_t offset) override;
  Source SourceOf(uint64_t /*index*/) override { return {layout_, UINT64_MAX}; }
  void NoteRead(const OpenFile& as_opened, metad::Range range, uint64_t file_bytes) override;

 private:
  metad::Namespace& names_;
  placement::Writer& writer_;
  Changes& changes_;
  Prefetching& prefetching_;
  const metad::LayoutPtr layout_;
};

}  // namespace tierfs::fs

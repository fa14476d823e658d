#pragma once

#include "cluster/client/drafts.h"
#include "cluster/client/maps.h"
#include "cluster/data/copies.h"
#include "fs/lending/lendable.h"

namespace tierfs::cluster {

// A file that is open on this node of many. Leased writes go to its draft, and a lease for reading shows the
// segments that lie whole in one of this node's parts, or in its copy.
class DraftLendable final : public fs::Lendable {
 public:
  DraftLendable(Rank rank, Holder& holder, Copies& copies, Drafts& drafts, Maps& maps, DraftPtr draft)
      : rank_(rank),
        holder_(holder),
        copies_(copies),
        drafts_(drafts),
        maps_(maps),
        draft_(std::move(draft)) {}

  IoMutex& mutex() override { return draft_->mutex; }
  LayoutPtr Target() override { return drafts_.OwnPart(*draft_); }
  Result<> NoteLentForWriting() override { return {}; }
  void NoteWritten(const fs::OpenFile& as_opened, const Written& written) override;
  Result<uint64_t> PrepareToShow(uint64_t offset) override;
  Source SourceOf(uint64_t index) override;
  void NoteRead(const fs::OpenFile& as_opened, Range range, uint64_t file_bytes) override;

 private:
  const Rank rank_;
  Holder& holder_;
  Copies& copies_;
  Drafts& drafts_;
  Maps& maps_;
  const DraftPtr draft_;
  bool shows_copy_ = false;
};

}  // namespace tierfs::cluster

#include "cluster/data/fetching.h"

#include <fcntl.h>

#include "base/system/fd.h"
#include "placement/cache/pieces.h"

namespace tierfs::cluster {

Fetching::Fetching(RpcEndpoint& rpc, Holder& holder, Copies& copies, placement::Activity& activity)
    : rpc_(rpc), holder_(holder), copies_(copies), activity_(activity), service_(rpc) {
  service_.On(kCloseBase, &copies, &Copies::Close);
  service_.OnRequest(
      kFetch, [this](const Message&, const auto& answer, const Wanted& wanted) { Serve(wanted, answer); });
}

Fetching::~Fetching() {
  service_.End();
  rpc_.queue().ReturnLoans();
}

Fetching::Fetch Fetching::Begin(Rank holder, Wanted wanted) {
  Fetch fetch;
  fetch.fetching_ = this;
  fetch.holder_ = holder;
  wanted.may_refer = sees_shared_devices_;
  if (holder != rpc_.rank()) fetch.call_ = cluster::Begin(rpc_, holder, kFetch, wanted);
  fetch.wanted_ = std::move(wanted);
  return fetch;
}

const Result<Payload>& Fetching::Fetch::Wait() {
  const auto receive = [&]() -> Result<Payload> {
    Payload payload;
    const Referral referral = TRY(call_->Wait(&payload));
    if (referral.pool.empty()) return payload;
    if (Result<Payload> read = fetching_->FromSharedDevice(referral, wanted_.range)) return read;
    wanted_.may_refer = false;
    TRY(cluster::Begin(fetching_->rpc_, holder_, kFetch, wanted_).Wait(&payload));
    return payload;
  };
  if (!result_) result_ = call_ ? receive() : fetching_->FromHere(wanted_);
  return *result_;
}

Result<Payload> Fetching::FromHere(const Wanted& wanted) {
  if (wanted.part == 0) return copies_.Read(wanted);
  activity_.Note(wanted.range.size());
  return holder_.Lend(*TRY(holder_.Find(wanted.part)), wanted.range);
}

void Fetching::Serve(const Wanted& wanted, const Answerer<Referral>& answer) {
  if (wanted.ahead) rpc_.NoteStream();
  if (const Result<LayoutPtr> part =
          wanted.may_refer && wanted.part != 0 ? holder_.Find(wanted.part) : Error{ENODATA}) {
    if (const Referral referral = holder_.Refer(**part, wanted.range); !referral.pool.empty()) {
      answer(referral);
      return;
    }
  }
  if (const Result<Payload> read = FromHere(wanted)) {
    answer(Referral(), *read);
  } else {
    answer(read.error());
  }
}

// The bucket may have been reused since, and a network file system may have old bytes of it. The checksums
// tell.
Result<Payload> Fetching::FromSharedDevice(const Referral& referral, Range range) {
  const uint64_t segment_bytes = holder_.segment_bytes();
  const uint64_t block_bytes = segment_bytes / metad::kBlocksPerSegment;
  const Range inside{range.begin % segment_bytes, (range.begin % segment_bytes) + range.size()};
  const metad::Piece piece = TRY(metad::Decode<metad::Piece>(referral.piece));
  AboutToBlock();
  const Fd pool(open(referral.pool.c_str(), O_RDONLY | O_NOFOLLOW | O_CLOEXEC));
  if (!pool.valid()) {
    if (errno == ENOENT) sees_shared_devices_ = false;
    return Errno(referral.pool);
  }
  const std::shared_ptr<tiers::AlignedBuffer> image = holder_.hierarchy().scratch().Take();
  const Range span =
      piece.valid.Within({RoundDown(inside.begin, block_bytes), RoundUp(inside.end, block_bytes)}).Span();
  const tiers::IoRequest request{.fd = pool.get(),
                                 .offset = piece.PoolOffset(span.begin),
                                 .data = image->data() + span.begin,
                                 .size = span.size()};
  TRY(tiers::TransferAll(tiers::IoEngine::kPosix, {&request, 1}));
  if (!placement::Matches(piece, inside, segment_bytes, image->data())) return Error{placement::kDamaged};
  return Payload{{image->data() + inside.begin, inside.size()}, image};
}

}  // namespace tierfs::cluster


#include "cluster/client/drafts.h"

namespace tierfs::cluster {
namespace {

Duration SinceEpoch(Timestamp time) {
  return std::chrono::seconds(time.seconds) + Duration(time.nanoseconds);
}

}  // namespace

using namespace std::chrono_literals;

Timestamp Drafts::Time(Duration ago) {
  const JobClock& clock = rpc_.queue().clock();
  // Even a refusal tells it.
  if (!clock.IsFresh()) std::ignore = Call(rpc_, kNamesRank, kTellTime);
  const Duration then = SinceEpoch(clock.Now()) - ago;
  return {then / 1s, static_cast<uint32_t>((then % 1s).count())};
}

Result<> Drafts::Write(Draft& draft, uint64_t offset, Bytes data) {
  const Instant began = Clock::Now();
  const uint8_t policy = (MutexLock(draft.mutex), draft.file_policy.policy);
  size_t done = 0;
  return parts_.writer.Write(
      policy, offset, data, [&](uint64_t at, Bytes share) { return Put(draft, at, share, began); }, done);
}

// It goes through a draft of its own, since rank 0 takes or refuses a publication as a whole.
Result<> Drafts::WritePadded(Draft& draft, uint64_t offset, Bytes data) {
  TRY(Publish(draft));
  Draft apart(draft.file);
  apart.writing.only_appends = false;
  apart.file_policy = (MutexLock(draft.mutex), draft.file_policy);
  if (const Result<> written = Write(apart, offset, data); !written) {
    TRY(SealParts(apart, {}));
    return written.error();
  }
  const MutexLock lock(draft.mutex);
  apart.writers = draft.writers;
  Result<> published = PublishLocked(apart, Occasion::kMeanwhile, 0, /*padded=*/true);
  if (const uint64_t change = apart.pages.unspread; change != 0) draft.pages.unspread = change;
  return published;
}

Result<> Drafts::Put(Draft& draft, uint64_t offset, Bytes data, Instant began) {
  const MutexLock lock(draft.mutex);
  const Extent extent = TRY(Place(draft, offset, data));
  const Instant now = Clock::Now();
  if (draft.extents.empty()) draft.since = now;
  const bool reserved = draft.reserved.Contains(extent.range);
  if (reserved) draft.reserved.begin = extent.range.end;
  draft.writing.Note(reserved || offset == std::max(draft.known_end, draft.extents.end()), began, now);
  draft.extents.Put(extent);
  draft.extents.TakeChanges();
  draft.mtime = Time();
  return {};
}

LayoutPtr Drafts::OwnPart(Draft& draft) {
  if (!draft.own_part) draft.own_part = parts_.held_parts.Begin(draft.file, draft.file_policy);
  return draft.own_part;
}

void Drafts::NoteLeasedWrite(Draft& draft, const fs::Lendable::Written& written) {
  const Instant now = Clock::Now();
  draft.since = draft.extents.empty() ? written.lent_at : std::min(draft.since, written.lent_at);
  draft.writing.Note(written.range.begin == std::max(draft.known_end, draft.extents.end()),
                     now - written.took, now);
  draft.extents.Put({written.range, draft.own_part->id, rpc_.rank()});
  draft.extents.TakeChanges();
  draft.mtime = std::max(draft.mtime, Time(Clock::WallTime() - SinceEpoch(written.at)));
  parts_.held_parts.SaveRetired(*draft.own_part);
  parts_.writer.NoteGrowth(draft.file_policy.policy, written.range.size());
}

Result<Extent> Drafts::Place(Draft& draft, uint64_t offset, Bytes data) {
  if (!draft.file_policy.scratch && !parts_.allocator.Admits(data.size())) return Error{ENOSPC};
  const uint64_t segment_bytes = parts_.holder.segment_bytes();
  // A segment stays where it was begun, or its bucket there would be wasted.
  const Extents before =
      draft.extents.Within({offset % segment_bytes == 0 ? offset : offset - 1, offset + 1});
  std::optional<Borrower::Loan> loan = before.empty() ? borrower_.Choose(draft.file_policy) : std::nullopt;
  if (!before.empty() && draft.last_loan && draft.last_loan->rank == before.front().rank)
    loan = draft.last_loan;
  if (loan) {
    if (Result<Extent> borrowed = Borrow(draft, *loan, offset, data)) return borrowed;
  }

  const Result<> written = parts_.held_parts.Write(*OwnPart(draft), offset, data);
  if (written) return Extent{{offset, offset + data.size()}, draft.own_part->id, rpc_.rank()};
  loan = written.code() == ENOSPC ? borrower_.Any() : std::nullopt;
  return loan ? Borrow(draft, *loan, offset, data) : written.error();
}

Result<Extent> Drafts::Borrow(Draft& draft, Borrower::Loan loan, uint64_t offset, Bytes data) {
  const auto known = draft.borrowed_parts.find(loan.rank);
  const cluster::Put put{.file = draft.file,
                         .part = known == draft.borrowed_parts.end() ? 0 : known->second,
                         .file_policy = draft.file_policy,
                         .offset = offset};
  const uint64_t part = TRY(borrower_.Write(loan, put, data));
  draft.borrowed_parts[loan.rank] = part;
  draft.last_loan = loan;
  return Extent{{offset, offset + data.size()}, part, loan.rank};
}

Result<uint64_t> Drafts::ReserveAppend(Draft& draft, uint64_t bytes) {
  const MutexLock lock(draft.mutex);
  const uint64_t offset = draft.alone ? std::max(draft.known_end, draft.extents.end())
                                      : TRY(Call(rpc_, OwnerOf(draft.file, rpc_.size()), kReserve, draft.file,
                                                 draft.extents.end(), bytes));
  draft.reserved = {offset, offset + bytes};
  if (draft.alone) draft.known_end = draft.reserved.end;
  return offset;
}

}  // namespace tierfs::cluster

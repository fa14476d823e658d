#pragma once

#include <deque>

#include "prefetch/auditor.h"
#include "prefetch/budget.h"
#include "tools/simulator/loader.h"
#include "tools/simulator/organizer.h"

namespace tierfs::simulator {

// Joins the daemon's auditor, predictors, budget and queue of orders to a simulation.
class Prefetcher final : private prefetch::Auditor::Host {
 public:
  Prefetcher(const Survey& survey, std::deque<File>& files, Agenda& agenda, Hierarchy& hierarchy,
             Devices& devices, Allocator& allocator, Organizer& organizer, placement::Traffic& traffic);

  // Before the first read since a close.
  void NoteOpen(File& file, uint32_t thread);
  // `plain_hit`: it found its bytes in the fastest tier, with no help from us.
  void NoteRead(File& file, Range range, uint32_t thread, bool plain_hit);
  // A program waits until then for bytes that nobody foresaw.
  void NoteDemand(Instant until) { demand_until_ = std::max(demand_until_, until); }
  void NoteWrite(const File& file, Range range);
  void NoteClose(File& file);

 private:
  bool Offer(size_t predictor, const prefetch::Forecast& forecast) override;
  void Withdraw(FileId file, Range range) override;
  metad::Link NameOf(FileId file) override { return survey_.NameOf(file); }
  // What the auditor has no room for is forgotten.
  std::optional<prefetch::History> Recall(FileId /*file*/) override { return std::nullopt; }
  void Remember(FileId /*file*/, const prefetch::History& /*history*/) override {}
  void Warm(FileId file, uint64_t index, const metad::Heat& heat) override;

  prefetch::Conditions Observe();
  void Adapt();
  void Audit(prefetch::Event::Kind kind, const File& file, Range range, uint32_t thread);
  void StartOrders();
  void FetchFile(const prefetch::Order& order);
  void FinishAt(Instant end, const prefetch::Order& order);

  const Survey& survey_;
  std::deque<File>& files_;
  Agenda& agenda_;
  Hierarchy& hierarchy_;
  Devices& devices_;
  Organizer& organizer_;
  placement::Traffic& traffic_;
  Loader loader_;
  std::vector<uint64_t> clean_room_bytes_;
  prefetch::Conditions conditions_;
  prefetch::Budget budget_{kSegmentBytes};
  prefetch::OrderQueue orders_;
  prefetch::Auditor auditor_;
  size_t fetches_ = 0;
  Instant demand_until_;
};

}  // namespace tierfs::simulator

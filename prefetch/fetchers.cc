#include "prefetch/fetchers.h"

#include "prefetch/budget.h"

namespace tierfs::prefetch {

Fetchers::Fetchers(placement::Hierarchy& hierarchy, metad::Layouts& layouts, const tiers::SpeedModel& backing,
                   placement::Loader& loader, Files& files, std::function<void(Listing)> listed)
    : hierarchy_(hierarchy),
      layouts_(layouts),
      backing_(backing),
      files_(files),
      listed_(std::move(listed)),
      loader_(loader),
      crew_(mutex_, kMostFetches, [this]() REQUIRES(mutex_) { Step(); }) {}

bool Fetchers::Add(const Order& order) {
  const MutexLock lock(mutex_);
  has_waiting_ = true;
  return AddBySegment(queue_, order, hierarchy_.segment_bytes());
}

void Fetchers::Kick() {
  if (!has_waiting()) return;
  const MutexLock lock(mutex_);
  CallForHelp();
}

void Fetchers::Cancel(FileId file, Range range) {
  if (!has_waiting()) return;
  std::vector<Order> cancelled;  // Their holds end without the lock.
  const MutexLock lock(mutex_);
  cancelled = queue_.Cancel(file, range);
}

uint64_t Fetchers::pending_bytes(size_t predictor) {
  const MutexLock lock(mutex_);
  return queue_.pending_bytes(predictor);
}

uint64_t Fetchers::MostBytesInFlight() const {
  return prefetch::MostBytesInFlight(hierarchy_.segment_bytes(), backing_.speed(),
                                     hierarchy_.traffic.demand_fetches > 0);
}

void Fetchers::CallForHelp() {
  has_waiting_ = !queue_.empty();
  crew_.CallIf([this]() REQUIRES(mutex_) { return queue_.CanStart(MostBytesInFlight()); });
}

void Fetchers::Step() {
  std::optional<Order> order = queue_.Start(MostBytesInFlight());
  if (!order) {
    crew_.Rest();
    return;
  }
  CallForHelp();
  mutex_.unlock();
  std::ignore = CarryOut(*order);
  order->hold.reset();
  mutex_.lock();
  queue_.Finish(*order);
}

Result<> Fetchers::CarryOut(const Order& order) {
  if (order.kind == Forecast::Kind::kBytes) {
    const metad::LayoutPtr layout = TRY(layouts_.Find(order.file));
    return layout ? Load(*layout, order.range, order) : Result<>();
  }
  Result<FileId> file = order.file;
  if (order.file == kNoFile) {
    file = files_.Lookup(order.name);
    const MutexLock lock(mutex_);
    queue_.LookedUp(order);
    CallForHelp();
  }
  if (order.kind == Forecast::Kind::kFile) return FetchFile(TRY(file), order);
  const FileId directory = TRY(file);
  listed_({directory, order.name, TRY(files_.List(directory))});
  return {};
}

Result<> Fetchers::FetchFile(FileId file, const Order& order) {
  const metad::LayoutPtr layout = TRY(files_.Prepare(file));
  ++warm_files_;
  Range range = order.range;
  {
    const metad::LayoutLock lock(layout->mutex);
    range = range.Within({0, layout->base_size});
  }
  if (range.empty()) return {};
  const auto hold = std::make_shared<placement::Loader::Hold>(layout);
  const uint64_t segment_bytes = hierarchy_.segment_bytes();
  const Range first = range.Within({0, RoundDown(range.begin, segment_bytes) + segment_bytes});
  if (const Range rest{first.end, range.end}; !rest.empty()) {
    Add({{.file = file, .range = rest, .likely_bytes = rest.size(), .within_seconds = order.within_seconds},
         order.predictor,
         hold});
    Kick();
  }
  return Load(*layout, first, order);
}

Result<> Fetchers::Load(metad::Layout& layout, Range range, const Order& order) {
  const std::chrono::duration<double> within(order.within_seconds);
  const placement::Loader::Loaded loaded =
      TRY(loader_.Load(layout, {.range = range,
                                .fastest_tier = order.far && hierarchy_.size() > 1 ? 1U : 0U,
                                .forecaster = order.predictor,
                                .expected_within = std::chrono::duration_cast<Duration>(within),
                                .heat = order.heat,
                                .spares_since = order.spares_since}));
  if (loaded.fetched_bytes + loaded.moved_bytes > 0) warm_files_ = 0;
  return {};
}

}  // namespace tierfs::prefetch

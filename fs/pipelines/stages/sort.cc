// sort: lines in the order of their bytes, as by `LC_ALL=C sort`.
//
// Lines gather in memory. When that is full they are sorted and spilled as a run. Runs that have been through
// equally many merges are merged whenever there are kFanIn of them, and all that are left at the end.

#include <algorithm>
#include <functional>
#include <vector>

#include "base/units.h"
#include "fs/pipelines/stages/line_stage.h"

namespace tierfs::pipeline {
namespace {

constexpr size_t kFanIn = 32;

// Sorted lines in a spill: first written, then read.
class SortedRun {
 public:
  SortedRun(Context& context, std::unique_ptr<Spill> spill, unsigned merges)
      : context_(&context), spill_(std::move(spill)), merges_(merges) {}

  Result<> Add(std::string_view line) {
    buffer_.append(line).push_back('\n');
    return buffer_.size() < kSliceBytes ? Result<>() : WriteOut();
  }

  Result<> WriteOut() {
    TRY(context_->Pace());
    TRY(context_->OffTheClock([this](Host&) { return spill_->Append(buffer_); }));
    buffer_.clear();
    return {};
  }

  // Moves to the next line. False at the end.
  Result<bool> Advance() {
    size_t end = buffer_.find('\n', next_);
    while (end == std::string::npos) {
      buffer_.erase(0, std::exchange(next_, 0));
      const size_t held = buffer_.size();
      buffer_.resize(held + kSliceBytes);
      const size_t got = TRY(context_->OffTheClock(
          [&](Host&) { return spill_->ReadAt(read_bytes_, MutableBytes(buffer_).subspan(held)); }));
      buffer_.resize(held + got);
      if (got == 0) return false;
      read_bytes_ += got;
      end = buffer_.find('\n', held);
    }
    line_ = std::string_view(buffer_).substr(next_, end - next_);
    next_ = end + 1;
    return true;
  }

  [[nodiscard]] std::string_view line() const { return line_; }
  [[nodiscard]] unsigned merges() const { return merges_; }

 private:
  Context* context_;
  std::unique_ptr<Spill> spill_;
  unsigned merges_;
  std::string buffer_;
  size_t next_ = 0;
  uint64_t read_bytes_ = 0;
  std::string_view line_;
};

class Sort final : public LineStage {
 public:
  Sort(const Setting& setting, bool descending, uint64_t memory_bytes)
      : LineStage(setting), descending_(descending), memory_bytes_(memory_bytes) {}

 private:
  using LineSink = std::function<Result<>(std::string_view line)>;
  struct Held {
    uint32_t offset = 0;
    uint32_t size = 0;
  };

  Result<> Take(std::string_view line) override {
    const size_t needed = text_.size() + line.size() + ((held_.size() + 1) * sizeof(Held));
    if (needed > memory_bytes_ && !held_.empty()) TRY(SpillHeld());
    held_.push_back({static_cast<uint32_t>(text_.size()), static_cast<uint32_t>(line.size())});
    text_ += line;
    return {};
  }

  Result<> Conclude() override {
    const LineSink give = [this](std::string_view line) { return Give(line); };
    if (runs_.empty()) return SortHeld(give);
    TRY(SpillHeld());
    return MergeLast(runs_.size(), give);
  }

  [[nodiscard]] bool Before(std::string_view first, std::string_view second) const {
    return descending_ ? second < first : first < second;
  }

  Result<> SortHeld(const LineSink& sink) {
    const auto line_of = [this](Held held) {
      return std::string_view(text_.data() + held.offset, held.size);
    };
    // The sort cannot be left halfway, but it can give way. An error will come again at the next pace.
    constexpr uint32_t kComparisonsAPace = 1U << 15;
    uint32_t comparisons = 0;
    std::ranges::sort(held_, [&](Held first, Held second) {
      if (++comparisons % kComparisonsAPace == 0) std::ignore = setting_.context.Pace();
      return Before(line_of(first), line_of(second));
    });
    for (const Held held : held_) TRY(sink(line_of(held)));
    held_.clear();
    text_.clear();
    return {};
  }

  // Uses up the last `count` runs.
  Result<> MergeLast(size_t count, const LineSink& sink) {
    const auto after = [this](const SortedRun* first, const SortedRun* second) {
      return Before(second->line(), first->line());
    };
    std::vector<SortedRun*> heap;
    for (SortedRun& run : std::span(runs_).last(count)) {
      if (TRY(run.Advance())) heap.push_back(&run);
    }
    std::ranges::make_heap(heap, after);
    while (!heap.empty()) {
      std::ranges::pop_heap(heap, after);
      TRY(sink(heap.back()->line()));
      if (TRY(heap.back()->Advance())) {
        std::ranges::push_heap(heap, after);
      } else {
        heap.pop_back();
      }
    }
    runs_.erase(runs_.end() - static_cast<ptrdiff_t>(count), runs_.end());
    return {};
  }

  Result<> AddRun(unsigned merges, const std::function<Result<>(const LineSink&)>& fill) {
    Context& context = setting_.context;
    std::unique_ptr<Spill> spill = TRY(context.OffTheClock([](Host& host) { return host.MakeSpill(); }));
    SortedRun run(context, std::move(spill), merges);
    TRY(fill([&](std::string_view line) { return run.Add(line); }));
    TRY(run.WriteOut());
    runs_.push_back(std::move(run));
    return {};
  }

  Result<> SpillHeld() {
    TRY(AddRun(0, [this](const LineSink& sink) { return SortHeld(sink); }));
    while (runs_.size() >= kFanIn && runs_[runs_.size() - kFanIn].merges() == runs_.back().merges())
      TRY(AddRun(runs_.back().merges() + 1,
                 [this](const LineSink& sink) { return MergeLast(kFanIn, sink); }));
    return {};
  }

  bool descending_;
  uint64_t memory_bytes_;
  std::string text_;
  std::vector<Held> held_;
  std::vector<SortedRun> runs_;  // The most merged first.
};

}  // namespace

MadeStage MakeSort(const Setting& setting) {
  const std::string order = TRY(setting.Value("ascending", {"memory"}));
  if (order != "ascending" && order != "descending")
    return setting.Fault("\"{}\" is not an order; use ascending or descending", order);
  const std::string memory = setting.Option("memory", "32M");
  const Result<uint64_t> memory_bytes = ParseSize(memory);
  if (!memory_bytes || *memory_bytes < 64 * kKiB || *memory_bytes > 2 * kGiB)
    return setting.Fault("memory is \"{}\"; give a size from 64K to 2G", memory);
  return MadeStage(std::make_unique<Sort>(setting, order == "descending", *memory_bytes));
}

}  // namespace tierfs::pipeline

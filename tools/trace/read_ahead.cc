#include "tools/trace/read_ahead.h"

#include <future>
#include <optional>
#include <string>
#include <utility>
#include <vector>

namespace tierfs::trace {
namespace {

constexpr size_t kBatchRows = 8192;
constexpr size_t kBatchPathBytes = 1 << 20;

// Two threads work on one each, so they share no cache line.
struct alignas(128) Batch {
  struct Row {
    Access access;  // Of its path, only the size holds.
    size_t path_at = 0;
    uint64_t line = 0;
  };

  void Refill(Reader& source) {
    rows.clear();
    paths.clear();
    for (Access access; rows.size() < kBatchRows && paths.size() < kBatchPathBytes;) {
      if (Result<bool> got = source.Next(access); !got || !*got) {
        ending = std::move(got);
        return;
      }
      rows.push_back({access, paths.size(), source.line()});
      paths += access.path;
    }
  }

  std::vector<Row> rows;
  std::string paths;
  std::optional<Result<bool>> ending;  // What follows the rows, if this is the last batch.
};

class AheadReader final : public Reader {
 public:
  explicit AheadReader(std::unique_ptr<Reader> source) : source_(std::move(source)) { Request(); }

  Result<bool> Next(Access& access) override {
    while (next_ == batch_.rows.size()) {
      if (batch_.ending) return *batch_.ending;
      filling_.get();
      std::swap(batch_, coming_);
      next_ = 0;
      if (!batch_.ending) Request();
    }
    const Batch::Row& row = batch_.rows[next_++];
    access = row.access;
    access.path = std::string_view(batch_.paths).substr(row.path_at, row.access.path.size());
    line_ = row.line;
    return true;
  }

  [[nodiscard]] uint64_t line() const override { return line_; }

 private:
  // If no thread can be had, the batch is read when it is needed.
  void Request() {
    filling_ = std::async(std::launch::async | std::launch::deferred, [this] { coming_.Refill(*source_); });
  }

  std::unique_ptr<Reader> source_;
  Batch batch_;
  size_t next_ = 0;
  uint64_t line_ = 0;
  Batch coming_;
  std::future<void> filling_;  // Last, since its destructor waits for the thread.
};

}  // namespace

std::unique_ptr<Reader> ReadAhead(std::unique_ptr<Reader> source) {
  return std::make_unique<AheadReader>(std::move(source));
}

}  // namespace tierfs::trace

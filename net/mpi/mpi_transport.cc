#include "net/mpi/mpi_transport.h"

#include <mpi.h>

#include <deque>
#include <map>
#include <vector>

namespace tierfs::cluster {
namespace {

// Both channels may share one wire, so a small message can be behind this much.
constexpr uint64_t kMostBulkBytesInFlight = 4 * kMiB;

class MpiTransport final : public Transport {
 public:
  MpiTransport() {
    MPI_Comm_rank(MPI_COMM_WORLD, &rank_);
    MPI_Comm_size(MPI_COMM_WORLD, &size_);
    MPI_Comm_dup(MPI_COMM_WORLD, &small_);
    MPI_Comm_dup(MPI_COMM_WORLD, &bulk_);
    Begin({});
    Listen();
  }

  ~MpiTransport() override {
    MPI_Cancel(requests_.data());
    MPI_Wait(requests_.data(), MPI_STATUS_IGNORE);
    MPI_Finalize();
  }

  [[nodiscard]] Rank rank() const override { return rank_; }
  [[nodiscard]] Rank size() const override { return size_; }

  void SendSmall(Rank to, std::string bytes) override {
    const Payload payload = Payload::Of(std::move(bytes));
    MPI_Isend(payload.bytes.data(), static_cast<int>(payload.bytes.size()), MPI_BYTE, static_cast<int>(to), 0,
              small_, Begin([payload] {}));
  }

  void SendBulk(Rank to, uint32_t tag, Payload payload) override {
    lanes_[to].waiting.emplace_back(tag, std::move(payload));
    Advance(to);
  }

  void ReceiveBulk(Rank from, uint32_t tag, MutableBytes into, std::function<void()> done) override {
    MPI_Irecv(into.data(), static_cast<int>(into.size()), MPI_BYTE, static_cast<int>(from),
              static_cast<int>(tag), bulk_, Begin(std::move(done)));
  }

  bool Poll(const std::function<void(Rank, std::string_view)>& on_small) override {
    // Open MPI makes progress only after it has found nothing finished, so one look may be a step behind.
    return Reap(on_small) || Reap(on_small);
  }

  [[nodiscard]] bool busy() const override { return requests_.size() > 1; }

 private:
  struct Lane {
    std::deque<std::pair<uint32_t, Payload>> waiting;
    uint64_t bytes_in_flight = 0;
  };

  MPI_Request* Begin(std::function<void()> done) {
    endings_.push_back(std::move(done));
    return &requests_.emplace_back(MPI_REQUEST_NULL);
  }

  void Listen() {
    MPI_Irecv(inbox_.data(), static_cast<int>(inbox_.size()), MPI_BYTE, MPI_ANY_SOURCE, 0, small_,
              requests_.data());
  }

  void Advance(Rank to) {
    Lane& lane = lanes_[to];
    for (; !lane.waiting.empty() && lane.bytes_in_flight < kMostBulkBytesInFlight; lane.waiting.pop_front()) {
      const auto& [tag, payload] = lane.waiting.front();
      lane.bytes_in_flight += payload.bytes.size();
      MPI_Isend(payload.bytes.data(), static_cast<int>(payload.bytes.size()), MPI_BYTE, static_cast<int>(to),
                static_cast<int>(tag), bulk_, Begin([this, to, sent = payload] {
                  lanes_[to].bytes_in_flight -= sent.bytes.size();
                  Advance(to);
                }));
    }
  }

  bool Reap(const std::function<void(Rank, std::string_view)>& on_small) {
    finished_.resize(requests_.size());
    statuses_.resize(requests_.size());
    int count = 0;
    MPI_Testsome(static_cast<int>(requests_.size()), requests_.data(), &count, finished_.data(),
                 statuses_.data());
    if (count <= 0) return false;
    for (int at = 0; at < count; ++at) {
      if (finished_[at] != 0) {
        std::exchange(endings_[finished_[at]], {})();
        continue;
      }
      int size = 0;
      MPI_Get_count(&statuses_[at], MPI_BYTE, &size);
      on_small(statuses_[at].MPI_SOURCE, std::string_view(inbox_).substr(0, size));
      Listen();
    }
    for (size_t at = requests_.size(); --at > 0;) {
      if (endings_[at]) continue;
      std::swap(requests_[at], requests_.back());
      std::swap(endings_[at], endings_.back());
      requests_.pop_back();
      endings_.pop_back();
    }
    return true;
  }

  int rank_ = 0;
  int size_ = 0;
  MPI_Comm small_ = MPI_COMM_NULL;
  MPI_Comm bulk_ = MPI_COMM_NULL;
  std::string inbox_ = std::string(kMostSmallBytes, '\0');
  std::map<Rank, Lane> lanes_;

  // Side by side. The first is the receive of small messages.
  std::vector<MPI_Request> requests_;
  std::vector<std::function<void()>> endings_;
  std::vector<int> finished_;
  std::vector<MPI_Status> statuses_;
};

}  // namespace

Result<std::unique_ptr<Transport>> StartMpi() {
  int provided = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_SERIALIZED, &provided);
  if (provided < MPI_THREAD_SERIALIZED)
    return Explained(ENOTSUP, "this MPI library cannot be used from threads; build tierfs with one that can");
  return std::unique_ptr<Transport>(std::make_unique<MpiTransport>());
}

}  // namespace tierfs::cluster

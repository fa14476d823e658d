#include "tiers/models/profiler.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <algorithm>
#include <cstring>
#include <random>
#include <vector>

#include "base/env/clock.h"
#include "base/system/fd.h"
#include "base/system/memory_limit.h"
#include "tiers/pool/in_memory.h"

namespace tierfs::tiers {
namespace {

using namespace std::chrono_literals;
using Kind = IoRequest::Kind;

constexpr size_t kMostInFlight = 8;
constexpr uint64_t kLargestFileBytes = 256 * kMiB;
constexpr size_t kMostSamples = 512;
constexpr Duration kBandwidthTime = 500ms;
constexpr Duration kLatencyTime = 250ms;

// Has no name if the file system allows that. Otherwise it keeps one to the end, since not all can write to
// a removed file.
class TrialFile {
 public:
  TrialFile() = default;
  TrialFile(const TrialFile&) = delete;
  TrialFile& operator=(const TrialFile&) = delete;
  ~TrialFile() {
    if (!name_.empty()) unlink(name_.c_str());
  }

  Result<Fd> Open(const std::filesystem::path& dir) {
    Fd file(open(dir.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, S_IRUSR | S_IWUSR));
    if (file.valid()) return file;
    std::string name = dir / ".tierfs-profile-XXXXXX";
    file = Fd(mkostemp(name.data(), O_CLOEXEC));
    if (!file.valid()) return Errno();
    name_ = std::move(name);
    return file;
  }

 private:
  std::string name_;
};

class Probe {
 public:
  Probe(Fd file, IoEngine engine, bool in_memory, const std::function<bool()>& should_stop)
      : file_(std::move(file)), engine_(engine), should_stop_(should_stop), in_memory_(in_memory) {
    for (size_t offset = 0; offset < buffer_.size(); offset += sizeof(uint64_t)) Scribble(offset);
    // Some file systems take the flag, and then refuse the transfer.
    direct_ = !in_memory && fcntl(file_.get(), F_SETFL, O_DIRECT) == 0 && TransferPage(Kind::kWrite, 0).ok();
    if (!direct_) fcntl(file_.get(), F_SETFL, 0);
  }

  [[nodiscard]] bool direct() const { return direct_; }

  // The other measurements use what this one has written.
  Result<double> WriteBandwidth(uint64_t most_bytes) {
    // Direct writes that extend a file would go one at a time.
    if (direct_) std::ignore = ftruncate(file_.get(), static_cast<off_t>(most_bytes));
    const Instant start = Clock::Now();
    written_bytes_ = TRY(Stream(Kind::kWrite, most_bytes));
    if (fdatasync(file_.get()) != 0) return Errno();
    return static_cast<double>(written_bytes_) / Seconds(Clock::Now() - start);
  }

  Result<double> ReadBandwidth() {
    DropCache();
    const Instant start = Clock::Now();
    const uint64_t bytes = TRY(Stream(Kind::kRead, written_bytes_));
    return static_cast<double>(bytes) / Seconds(Clock::Now() - start);
  }

  Result<double> Latency(Kind kind) {
    posix_fadvise(file_.get(), 0, 0, POSIX_FADV_RANDOM);
    std::vector<Duration> samples;
    const Instant deadline = Clock::Now() + kLatencyTime;
    while (samples.empty() || (samples.size() < kMostSamples && Clock::Now() < deadline)) {
      if (should_stop_()) return Error{ECANCELED};
      DropCache();
      Scribble(0);
      const Instant start = Clock::Now();
      TRY(TransferPage(kind, RoundDown(random_() % written_bytes_, kPageBytes)));
      TRY(WriteBack(kind));
      samples.push_back(Clock::Now() - start);
    }
    std::ranges::sort(samples);
    return Seconds(samples[samples.size() / 2]);
  }

 private:
  [[nodiscard]] bool cached() const { return !direct_ && !in_memory_; }

  void Scribble(size_t offset) {
    const uint64_t word = random_();
    std::memcpy(buffer_.data() + offset, &word, sizeof word);
  }

  void DropCache() const {
    if (cached()) posix_fadvise(file_.get(), 0, 0, POSIX_FADV_DONTNEED);
  }

  Result<> WriteBack(Kind kind) const {
    if (kind == Kind::kWrite && cached() && fdatasync(file_.get()) != 0) return Errno();
    return {};
  }

  Result<> TransferPage(Kind kind, uint64_t offset) const {
    const IoRequest request{
        .kind = kind, .fd = file_.get(), .offset = offset, .data = buffer_.data(), .size = kPageBytes};
    return TransferAll(engine_, {&request, 1});
  }

  void Submit(IoQueue& queue, Kind kind, uint64_t offset, size_t slot) {
    // No two pages are alike, so a device that deduplicates gains nothing.
    for (size_t page = 0; kind == Kind::kWrite && page < kMiB; page += kPageBytes)
      Scribble((slot * kMiB) + page);
    queue.Submit({.kind = kind,
                  .fd = file_.get(),
                  .offset = offset,
                  .data = buffer_.data() + (slot * kMiB),
                  .size = kMiB,
                  .tag = slot});
  }

  // Returns the bytes moved. It starts with one request and adds one at each completion, so that a slow
  // device is not left with seconds of work when the time is up.
  Result<uint64_t> Stream(Kind kind, uint64_t most_bytes) {
    // A ring would hand a copy in memory to another thread, which the tiers never do.
    IoQueue queue(in_memory_ ? IoEngine::kPosix : engine_);
    const Instant deadline = Clock::Now() + kBandwidthTime;
    uint64_t offset = 0;
    size_t slots = 0;
    const auto wants_more = [&] { return offset < most_bytes && Clock::Now() < deadline; };
    const auto submit = [&](size_t slot) { Submit(queue, kind, std::exchange(offset, offset + kMiB), slot); };
    submit(slots++);
    for (size_t completed = 1; queue.outstanding() > 0; ++completed) {
      const IoCompletion completion = queue.Wait();
      if (completion.transferred != kMiB) return Error{completion.error != 0 ? completion.error : EIO};
      if (should_stop_()) return Error{ECANCELED};
      if (completed % slots == 0) TRY(WriteBack(kind));
      if (wants_more()) submit(completion.tag);
      if (wants_more() && slots < kMostInFlight) submit(slots++);
    }
    return offset;
  }

  const Fd file_;
  const IoEngine engine_;
  const std::function<bool()>& should_stop_;
  const bool in_memory_;
  bool direct_ = false;
  uint64_t written_bytes_ = 0;
  std::mt19937_64 random_{std::random_device()()};
  const AlignedBuffer buffer_{kMostInFlight * kMiB};
};

}  // namespace

Result<Profile> ProfileDirectory(const std::filesystem::path& dir, IoEngine engine,
                                 const std::function<bool()>& should_stop) {
  struct stat folder{};
  struct statfs device{};
  if (stat(dir.c_str(), &folder) != 0 || statfs(dir.c_str(), &device) != 0) return Errno();
  Profile profile{.in_memory = KeepsFilesInMemory(device),
                  .device = folder.st_dev,
                  .free_bytes = device.f_bavail * static_cast<uint64_t>(device.f_frsize)};
  if (profile.in_memory) {
    const uint64_t limit_bytes = ReadMemoryUse().limit_bytes;
    // A tmpfs without a limit counts no blocks.
    profile.free_bytes = device.f_blocks == 0 ? limit_bytes : std::min(profile.free_bytes, limit_bytes);
  }
  const uint64_t most_bytes = std::clamp(RoundDown(profile.free_bytes / 8, kMiB), kMiB, kLargestFileBytes);

  TrialFile file;
  Probe probe(TRY(file.Open(dir)), engine, profile.in_memory, should_stop);
  profile.direct = probe.direct();
  profile.write.bytes_per_second = TRY(probe.WriteBandwidth(most_bytes));
  profile.read.bytes_per_second = TRY(probe.ReadBandwidth());
  profile.read.latency_seconds = TRY(probe.Latency(Kind::kRead));
  profile.write.latency_seconds = TRY(probe.Latency(Kind::kWrite));
  return profile;
}

}  // namespace tierfs::tiers

// mpirun -np 2 layout_rate BATCH COUNT: how many layout operations a second one rank serves to another, which
// keeps BATCH of them in flight. Prints JSON.

#include <fmt/core.h>

#include <cstdlib>
#include <random>

#include "cluster/metadata/layout_service.h"
#include "net/assembly.h"
#include "net/mpi/mpi_transport.h"

namespace tierfs::cluster {
namespace {

constexpr FileId kFiles = 10'000;
constexpr Rank kClient = 0;
constexpr Rank kOwner = 1;

// A file of one part, which is the usual case.
Map MapOf(FileId file) {
  return {.size = kMiB, .extents = {{{0, kMiB}, file, kClient}}, .base = {.file = file}};
}

// `begin` asks about a file, and `is_right` checks the answer.
Result<double> Rate(size_t batch, size_t count, const auto& begin, const auto& is_right) {
  std::minstd_rand random(1);
  std::vector<std::pair<FileId, decltype(begin(FileId()))>> calls;
  Instant start;
  // The first pass, over every file, is not timed.
  for (size_t done = 0; done < kFiles + count; calls.clear()) {
    if (done <= kFiles) start = Clock::Now();
    for (; calls.size() < batch && (calls.empty() || done != kFiles); ++done) {
      const FileId file = done < kFiles ? done : random() % kFiles;
      calls.emplace_back(file, begin(file));
    }
    for (const auto& [file, call] : calls) {
      if (!is_right(file, TRY(call.Wait()))) return Explained(EPROTO, "a wrong answer");
    }
  }
  return static_cast<double>(count) / Seconds(Clock::Now() - start);
}

Result<> Measure(RpcEndpoint& rpc, size_t batch, size_t count) {
  const double locates = TRY(Rate(
      batch, count, [&](FileId file) { return Begin(rpc, kOwner, kLocate, file, kClient, 0, false); },
      [](FileId file, const Map& map) {
        return map.extents.size() == 1 && map.extents.front().part == file;
      }));
  std::vector<uint64_t> ends(kFiles, kMiB);
  const double reserves = TRY(Rate(
      batch, count, [&](FileId file) { return Begin(rpc, kOwner, kReserve, file, 0, 1); },
      [&](FileId file, uint64_t offset) { return offset == ends[file]++; }));
  fmt::print(R"({{"locates_per_second": {:.0f}, "reserves_per_second": {:.0f}, "answer_bytes": {}}})"
             "\n",
             locates, reserves, Pack(MapOf(0)).size());
  return {};
}

Result<> Run(size_t batch, size_t count) {
  const std::unique_ptr<Transport> transport = TRY(StartMpi());
  if (transport->size() != 2 || batch == 0 || count == 0)
    return Explained(EINVAL, "usage: mpirun -np 2 layout_rate BATCH COUNT");
  RpcEndpoint rpc(*transport);
  Assembly assembly(rpc, "this host");
  const LayoutService layouts(rpc, kMiB);
  Service names(rpc);
  names.On(kDescribe, [](FileId file, Range) { return MapOf(file); });
  rpc.Start();
  return assembly.Meet(rpc.rank() == kClient ? Measure(rpc, batch, count) : Result<>());
}

}  // namespace
}  // namespace tierfs::cluster

int main(int argc, char** argv) {
  const auto number = [&](int at) { return at < argc ? std::strtoull(argv[at], nullptr, 10) : 0; };
  const tierfs::Result<> result = tierfs::cluster::Run(number(1), number(2));
  if (!result) fmt::print(stderr, "layout_rate: {}\n", result.error().Message());
  return result ? 0 : 1;
}

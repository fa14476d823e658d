// mpirun -np 2 mpi_transfer MEBIBYTES
// Prints the bytes a second of plain MPI transfers, as the median of several passes. Rank 0 sends a buffer of
// that size in pieces of 1 MiB, and rank 1 receives each into the same place, as a reader of a file does.

#include <mpi.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdint>
#include <iostream>
#include <numeric>
#include <string_view>
#include <vector>

namespace tierfs {
namespace {

constexpr int kSender = 0;
constexpr int kReceiver = 1;
constexpr int kPieceBytes = 1 << 20;
constexpr size_t kPieceWords = kPieceBytes / sizeof(uint64_t);
constexpr size_t kPasses = 5;

// Each word holds its own index.
void Send(size_t pieces) {
  std::vector<uint64_t> words(pieces * kPieceWords);
  std::iota(words.begin(), words.end(), uint64_t{0});
  for (size_t pass = 0; pass < kPasses; ++pass) {
    MPI_Barrier(MPI_COMM_WORLD);
    for (size_t at = 0; at < words.size(); at += kPieceWords)
      MPI_Send(&words[at], kPieceBytes, MPI_BYTE, kReceiver, 0, MPI_COMM_WORLD);
  }
}

double MedianSecondsToReceive(size_t pieces) {
  std::vector<uint64_t> piece(kPieceWords);
  std::array<double, kPasses> times{};
  for (double& seconds : times) {
    MPI_Barrier(MPI_COMM_WORLD);
    const double start = MPI_Wtime();
    for (size_t at = 0; at < pieces * kPieceWords; at += kPieceWords) {
      MPI_Recv(piece.data(), kPieceBytes, MPI_BYTE, kSender, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE);
      if (piece.front() == at && piece.back() == at + kPieceWords - 1) continue;
      std::cerr << "mpi_transfer: a piece arrived with wrong bytes\n";
      MPI_Abort(MPI_COMM_WORLD, 1);
    }
    seconds = MPI_Wtime() - start;
  }
  std::ranges::sort(times);
  return times[kPasses / 2];
}

int Report(std::string_view mebibytes) {
  int rank = 0;
  int ranks = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &ranks);
  size_t pieces = 0;
  const bool is_number = std::from_chars(mebibytes.begin(), mebibytes.end(), pieces).ptr == mebibytes.end();
  if (ranks != 2 || !is_number || pieces == 0) {
    if (rank == 0) std::cerr << "usage: mpirun -np 2 mpi_transfer MEBIBYTES\n";
    return 2;
  }
  if (rank == kSender) {
    Send(pieces);
  } else {
    const double seconds = MedianSecondsToReceive(pieces);
    std::cout << static_cast<uint64_t>(static_cast<double>(pieces * kPieceBytes) / seconds) << '\n';
  }
  return 0;
}

}  // namespace
}  // namespace tierfs

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  const int status = tierfs::Report(argc == 2 ? argv[1] : "");
  MPI_Finalize();
  return status;
}

// mpi_io_job FOLDER
//
// An MPI job that writes shared files in FOLDER and checks what the other ranks wrote. "{rank}" in FOLDER
// stands for the rank, so that each can have a mount of its own. It exits with 0 only if every byte is right.

#include <hdf5.h>
#include <mpi.h>
#include <unistd.h>

#include <array>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <numeric>
#include <source_location>
#include <string>
#include <string_view>
#include <vector>

#include "test/nodes/mpi_io_job/pattern.h"

namespace tierfs::test {
namespace {

struct World {
  int rank = 0;
  int size = 0;

  [[nodiscard]] int neighbour() const { return (rank + 1) % size; }
};

enum class Calls : uint8_t { kIndependent, kCollective };

void Expect(bool holds, const char* otherwise, std::source_location where = std::source_location::current()) {
  if (holds) return;
  int rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  std::fprintf(stderr, "mpi_io_job: rank %d, line %u: %s\n", rank, where.line(), otherwise);
  MPI_Abort(MPI_COMM_WORLD, EXIT_FAILURE);
}

void Mpi(int code, std::source_location where = std::source_location::current()) {
  std::array<char, MPI_MAX_ERROR_STRING> text{};
  int length = 0;
  if (code != MPI_SUCCESS) MPI_Error_string(code, text.data(), &length);
  Expect(code == MPI_SUCCESS, text.data(), where);
}

hid_t Hdf5(hid_t result, std::source_location where = std::source_location::current()) {
  Expect(result >= 0, "an HDF5 call failed", where);
  return result;
}

void ExpectMoved(const MPI_Status& status, int bytes) {
  int moved = 0;
  Mpi(MPI_Get_count(&status, MPI_BYTE, &moved));
  Expect(moved == bytes, "a transfer was short");
}

// The hints make ROMIO sieve and gather, which it might skip for files this small.
MPI_File Create(const char* name) {
  MPI_Info hints = MPI_INFO_NULL;
  Mpi(MPI_Info_create(&hints));
  for (const char* key : {"romio_ds_write", "romio_ds_read", "romio_cb_write", "romio_cb_read"})
    Mpi(MPI_Info_set(hints, key, "enable"));
  Mpi(MPI_Info_set(hints, "ind_wr_buffer_size", "100000"));
  Mpi(MPI_Info_set(hints, "cb_buffer_size", "262144"));
  Mpi(MPI_Info_set(hints, "cb_config_list", "*:*"));  // Every rank gathers, as if it had a host to itself.
  MPI_File file = MPI_FILE_NULL;
  Mpi(MPI_File_open(MPI_COMM_WORLD, name, MPI_MODE_CREATE | MPI_MODE_EXCL | MPI_MODE_RDWR, hints, &file));
  Mpi(MPI_Info_free(&hints));
  return file;
}

// What the MPI standard asks for between one rank's write and another's read.
void SyncBarrierSync(MPI_File file) {
  Mpi(MPI_File_sync(file));
  Mpi(MPI_Barrier(MPI_COMM_WORLD));
  Mpi(MPI_File_sync(file));
}

void Write(MPI_File file, Calls calls, MPI_Offset offset, const std::string& data) {
  const auto write = calls == Calls::kCollective ? MPI_File_write_at_all : MPI_File_write_at;
  const int size = static_cast<int>(data.size());
  MPI_Status status{};
  Mpi(write(file, offset, data.data(), size, MPI_BYTE, &status));
  ExpectMoved(status, size);
}

std::string Read(MPI_File file, Calls calls, MPI_Offset offset, int size) {
  const auto read = calls == Calls::kCollective ? MPI_File_read_at_all : MPI_File_read_at;
  std::string data(size, '?');
  MPI_Status status{};
  Mpi(read(file, offset, data.data(), size, MPI_BYTE, &status));
  ExpectMoved(status, size);
  return data;
}

void ExpectSize(MPI_File file, MPI_Offset wanted) {
  MPI_Offset size = 0;
  Mpi(MPI_File_get_size(file, &size));
  Expect(size == wanted, "the file has the wrong size");
}

// The ranks take turns along the file, in records that share pages.
void InterleavedRecords(const World& world, const char* name, Calls calls) {
  MPI_File file = Create(name);
  const auto offset_of = [&](int rank, int turn) {
    return MPI_Offset{turn * world.size + rank} * kJobRecordBytes;
  };
  for (int turn = 0; turn < kJobRecordsEach; ++turn) {
    const MPI_Offset offset = offset_of(world.rank, turn);
    Write(file, calls, offset, JobPattern(offset, kJobRecordBytes));
  }
  SyncBarrierSync(file);
  ExpectSize(file, offset_of(0, kJobRecordsEach));
  for (int turn = 0; turn < kJobRecordsEach; ++turn) {
    const MPI_Offset offset = offset_of(world.neighbour(), turn);
    Expect(Read(file, calls, offset, kJobRecordBytes) == JobPattern(offset, kJobRecordBytes),
           "the neighbour's record is wrong");
  }
  Mpi(MPI_File_close(&file));
}

// Lets `file` show only the stripes of `rank`, and returns what they are to hold.
std::string ViewStripes(MPI_File file, const World& world, int rank) {
  MPI_Datatype stripes = MPI_DATATYPE_NULL;
  Mpi(MPI_Type_vector(kJobStripesEach, kJobStripeBytes, world.size * kJobStripeBytes, MPI_BYTE, &stripes));
  Mpi(MPI_Type_commit(&stripes));
  Mpi(MPI_File_set_view(file, rank * kJobStripeBytes, MPI_BYTE, stripes, "native", MPI_INFO_NULL));
  Mpi(MPI_Type_free(&stripes));
  std::string data;
  for (int turn = 0; turn < kJobStripesEach; ++turn)
    data += JobPattern((turn * world.size + rank) * kJobStripeBytes, kJobStripeBytes);
  return data;
}

// Written independently, this makes ROMIO lock a range, read it, fill in its stripes and write all of it
// back.
void StridedView(const World& world, const char* name, Calls calls) {
  MPI_File file = Create(name);
  Write(file, calls, 0, ViewStripes(file, world, world.rank));
  SyncBarrierSync(file);
  const std::string wanted = ViewStripes(file, world, world.neighbour());
  Expect(Read(file, calls, 0, kJobStripesEach * kJobStripeBytes) == wanted,
         "the neighbour's stripes are wrong");
  Mpi(MPI_File_close(&file));
}

void Resize(const World& world) {
  MPI_File file = Create("resized");
  const auto set_size = [&](MPI_Offset size) {
    Mpi(MPI_File_set_size(file, size));
    SyncBarrierSync(file);
    ExpectSize(file, size);
    Mpi(MPI_Barrier(MPI_COMM_WORLD));
  };
  const int full = world.size * kJobRecordBytes;
  const int kept = full - kJobRecordBytes / 2;
  set_size(2 * full);
  const MPI_Offset own = world.rank * kJobRecordBytes;
  Write(file, Calls::kIndependent, own, JobPattern(own, kJobRecordBytes));
  SyncBarrierSync(file);
  set_size(kept);
  set_size(full);
  Expect(Read(file, Calls::kIndependent, 0, full) == JobPattern(0, kept) + std::string(full - kept, '\0'),
         "the resized file is wrong");
  Mpi(MPI_File_close(&file));
}

// Each rank has a band of a matrix's columns, so its elements are spread all over the file.
class Matrix {
 public:
  static constexpr hsize_t kRows = 200;
  static constexpr hsize_t kColumnsEach = 129;

  explicit Matrix(const World& world) {
    const std::array<hsize_t, 2> shape{kRows, kColumnsEach * world.size};
    whole_ = Hdf5(H5Screate_simple(2, shape.data(), nullptr));
    band_ = Hdf5(H5Screate_simple(2, kBand.data(), nullptr));
    transfer_ = Hdf5(H5Pcreate(H5P_DATASET_XFER));
  }
  Matrix(const Matrix&) = delete;
  Matrix& operator=(const Matrix&) = delete;
  ~Matrix() {
    H5Pclose(transfer_);
    H5Sclose(band_);
    H5Sclose(whole_);
  }

  void WriteBand(hid_t file, const char* name, Calls calls, int rank) const {
    const hid_t set =
        Hdf5(H5Dcreate2(file, name, H5T_STD_I64LE, whole_, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT));
    Select(calls, rank);
    Hdf5(H5Dwrite(set, H5T_NATIVE_INT64, band_, whole_, transfer_, ValuesOf(rank).data()));
    Hdf5(H5Dclose(set));
  }

  void CheckBand(hid_t file, const char* name, Calls calls, int rank) const {
    const hid_t set = Hdf5(H5Dopen2(file, name, H5P_DEFAULT));
    Select(calls, rank);
    std::vector<int64_t> values(kRows * kColumnsEach);
    Hdf5(H5Dread(set, H5T_NATIVE_INT64, band_, whole_, transfer_, values.data()));
    Expect(values == ValuesOf(rank), "the neighbour's columns are wrong");
    Hdf5(H5Dclose(set));
  }

 private:
  static constexpr std::array<hsize_t, 2> kBand{kRows, kColumnsEach};

  static std::vector<int64_t> ValuesOf(int rank) {
    std::vector<int64_t> values(kRows * kColumnsEach);
    std::iota(values.begin(), values.end(), int64_t{rank + 1} << 32);
    return values;
  }

  void Select(Calls calls, int rank) const {
    const std::array<hsize_t, 2> start{0, kColumnsEach * rank};
    Hdf5(H5Sselect_hyperslab(whole_, H5S_SELECT_SET, start.data(), nullptr, kBand.data(), nullptr));
    Hdf5(H5Pset_dxpl_mpio(transfer_,
                          calls == Calls::kCollective ? H5FD_MPIO_COLLECTIVE : H5FD_MPIO_INDEPENDENT));
  }

  hid_t whole_ = 0;
  hid_t band_ = 0;
  hid_t transfer_ = 0;
};

void ParallelHdf5(const World& world) {
  const Matrix matrix(world);
  const hid_t access = Hdf5(H5Pcreate(H5P_FILE_ACCESS));
  Hdf5(H5Pset_fapl_mpio(access, MPI_COMM_WORLD, MPI_INFO_NULL));

  const hid_t written = Hdf5(H5Fcreate("matrix.h5", H5F_ACC_TRUNC, H5P_DEFAULT, access));
  matrix.WriteBand(written, "collective", Calls::kCollective, world.rank);
  matrix.WriteBand(written, "independent", Calls::kIndependent, world.rank);
  Hdf5(H5Fclose(written));
  Mpi(MPI_Barrier(MPI_COMM_WORLD));

  const hid_t read = Hdf5(H5Fopen("matrix.h5", H5F_ACC_RDONLY, access));
  matrix.CheckBand(read, "collective", Calls::kIndependent, world.neighbour());
  matrix.CheckBand(read, "independent", Calls::kCollective, world.neighbour());
  Hdf5(H5Fclose(read));
  Hdf5(H5Pclose(access));
}

// MPI libraries derive the names of side files from a file's name, so all ranks must use the same one.
void EnterFolder(std::string folder, int rank) {
  constexpr std::string_view kMark = "{rank}";
  if (const size_t at = folder.find(kMark); at != std::string::npos)
    folder.replace(at, kMark.size(), std::to_string(rank));
  Expect(chdir(folder.c_str()) == 0, "cannot enter the folder");
}

void RunJob(const char* folder) {
  World world;
  Mpi(MPI_Comm_rank(MPI_COMM_WORLD, &world.rank));
  Mpi(MPI_Comm_size(MPI_COMM_WORLD, &world.size));
  EnterFolder(folder, world.rank);
  InterleavedRecords(world, "records-independent", Calls::kIndependent);
  InterleavedRecords(world, "records-collective", Calls::kCollective);
  StridedView(world, "stripes-independent", Calls::kIndependent);
  StridedView(world, "stripes-collective", Calls::kCollective);
  Resize(world);
  ParallelHdf5(world);
}

}  // namespace
}  // namespace tierfs::test

int main(int argc, char** argv) {
  MPI_Init(&argc, &argv);
  tierfs::test::Expect(argc == 2, "usage: mpi_io_job FOLDER");
  tierfs::test::RunJob(argv[1]);
  MPI_Finalize();
  return EXIT_SUCCESS;
}

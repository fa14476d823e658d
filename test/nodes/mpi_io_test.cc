// Real MPI-IO and HDF5 jobs.

#include "test/nodes/mpi_io_job/pattern.h"
#include "test/nodes/nodes_test.h"

namespace tierfs::test {
namespace {

// The parameter is one of Open MPI's two implementations of MPI-IO.
class NodesMpiIo : public NodesTest, public testing::WithParamInterface<std::string> {};

TEST_P(NodesMpiIo, AJobReadsWhatItsOtherRanksWrote) {
  Mount();
  ASSERT_TRUE(Succeeded(RunProgram({"mpirun", "-np", std::to_string(kNodes), "--oversubscribe", "--mca", "io",
                                    GetParam(), BuiltProgram("mpi_io_job"), disk_ / "node{rank}"})));
  const std::string matrix = ReadFile(Node(1) / "matrix.h5");
  Unmount();
  for (const std::string& calls : Words{"independent", "collective"}) {
    EXPECT_TRUE(
        Holds(store_ / ("records-" + calls), JobPattern(0, kNodes * kJobRecordsEach * kJobRecordBytes)));
    EXPECT_TRUE(
        Holds(store_ / ("stripes-" + calls), JobPattern(0, kNodes * kJobStripesEach * kJobStripeBytes)));
  }
  EXPECT_TRUE(Holds(store_ / "matrix.h5", matrix));
}

INSTANTIATE_TEST_SUITE_P(Through, NodesMpiIo, testing::Values("romio321", "ompio"),
                         [](const auto& each) { return each.param; });

}  // namespace
}  // namespace tierfs::test

#include "insight/words.h"

#include <gmock/gmock.h>

#include "test/insight/subjects.h"

namespace tierfs::insight {
namespace {

TEST(Words, TheBacklogHasPendingPipelines) {
  Subject subject = QuietRun();
  subject.volume.pending_pipelines = 2;
  EXPECT_EQ(DescribeBacklog(subject), "the results of 2 pipelines");
  subject.volume.pending_files = 1;
  EXPECT_THAT(DescribeBacklog(subject), testing::EndsWith("in 1 file, and the results of 2 pipelines"));
}

}  // namespace
}  // namespace tierfs::insight

#include "cli/report/words.h"

#include <gmock/gmock.h>

#include "test/cli/subjects.h"

namespace tierfs::insight {
namespace {

TEST(Words, TheBacklogHasPendingPipelines) {
  Subject subject = QuietRun();
  subject.volume.pending_pipelines = 2;
  EXPECT_EQ(DescribeBacklog(subject), "the results of 2 pipelines");
  subject.volume.pending_files = 1;
  EXPECT_THAT(DescribeBacklog(subject), testing::EndsWith("in 1 file, and the results of 2 pipelines"));
}

TEST(Words, AnEndlessDrainHasItsSpeed) {
  Subject subject = QuietRun();
  subject.volume.dirty_bytes = kGiB;
  subject.volume.pending_files = 1;
  subject.record.landing_bytes_per_second = 2;
  EXPECT_EQ(DescribeBacklog(subject), "1 GiB in 1 file, over 1000 hours to drain at 2 B/s");
}

}  // namespace
}  // namespace tierfs::insight

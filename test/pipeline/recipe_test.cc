#include "fs/pipelines/stages/recipe.h"

#include <gmock/gmock.h>

#include "fs/pipelines/stages/output_path.h"
#include "fs/pipelines/stages/run.h"

namespace tierfs::pipeline {
namespace {

std::string Output(std::string_view pattern, std::string_view input) {
  const Result<std::string> path = OutputPath(pattern, input);
  return path ? *path : path.error().Message();
}

TEST(OutputPath, FillsInThePartsOfTheInput) {
  EXPECT_EQ(Output("{path}.zst", "a/b.csv"), "a/b.csv.zst");
  EXPECT_EQ(Output("out//{dir}/./{stem}.gz", "a/b.c.csv"), "out/a/b.c.gz");
  EXPECT_EQ(Output("{dir}/sums/{name}", "top"), "sums/top");
  EXPECT_EQ(Output("{stem}.x", ".hidden"), ".hidden.x");
  EXPECT_EQ(Output("{path}.x", "{name} $(a)\n"), "{name} $(a)\n.x");
}

TEST(OutputPath, NoInputLeadsOutOfTheMountOrOntoItself) {
  EXPECT_THAT(Output("{stem}/x", "...csv"), testing::HasSubstr("leaves the mount"));
  EXPECT_THAT(Output("{dir}/{stem}.gz", "a/b.gz"), testing::HasSubstr("overwrite its input"));
  EXPECT_THAT(Output("{path}.zst", std::string(253, 'n')), testing::HasSubstr("255 bytes"));
}

TEST(OutputPath, PatternsThatCanNeverWorkAreRefused) {
  for (const char* pattern : {"/tmp/{name}", "../{name}", "{dir}/../x", "{path}", "./{dir}/{name}", "",
                              "out/", "{file}.gz", "{path"}) {
    EXPECT_EQ(CheckOutput(pattern).code(), EINVAL) << pattern;
  }
  EXPECT_TRUE(CheckOutput("all.gz"));
}

TEST(CheckStage, RefusesWrongSettings) {
  const std::vector<StageSpec> wrong{{"bzip2"},
                                     {"zstd", {"20"}},
                                     {"gzip", {"fast"}},
                                     {"lz4", {"1", "2"}},
                                     {"sort", {}, {{"memory", "1"}}},
                                     {"sort", {}, {{"key", "1"}}},
                                     {"filter"},
                                     {"filter", {"("}},
                                     {"stats", {"0"}},
                                     {"stats", {"float64"}, {{"separator", ","}}},
                                     {"checksum", {"crc"}},
                                     {"command"},
                                     {"command", {std::string("a\0b", 3)}}};
  for (const StageSpec& stage : wrong) {
    const Result<> checked = CheckStage(stage);
    ASSERT_EQ(checked.code(), EINVAL) << stage.name;
    EXPECT_THAT(checked.error().Message(), testing::HasSubstr(stage.name));
  }
}

}  // namespace
}  // namespace tierfs::pipeline

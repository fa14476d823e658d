#include <gtest/gtest.h>

#include "fs/pipelines/pipeline_records.h"
#include "test/support/temp_dir.h"

namespace tierfs::fs {
namespace {

class StoredPipelines : public testing::Test {
 protected:
  void Reopen() {
    store_.reset();
    store_ = *metad::Store::Open(state_ / "records", metad::Store::Access::kReadWrite);
  }
  void SetUp() override { Reopen(); }
  void Put(std::string_view name, const std::string& value) {
    store_->Stage({{{metad::VolumeKey(name), value}}});
  }

  // As formats 1 and 2 had them.
  static std::string Old(std::initializer_list<std::string> fields) {
    std::string bytes;
    for (const std::string& field : fields) bytes += std::to_string(field.size()) + ":" + field;
    return bytes;
  }

  void ExpectTheRecipe(const pipeline::Recipe& got) const {
    const auto rest = [](const pipeline::Recipe& it) {
      return std::tie(it.output, it.timeout, it.max_output_bytes, it.working_dir, it.search_path);
    };
    EXPECT_EQ(rest(got), rest(recipe_));
    EXPECT_TRUE(std::ranges::equal(got.stages, recipe_.stages, [](const auto& one, const auto& other) {
      return one.name == other.name && one.values == other.values && one.options == other.options;
    }));
  }

  const pipeline::Recipe recipe_{
      .stages = {{"command", {"a", "", "3:x"}}, {"filter", {"^:"}, {{"invert", "true"}}}},
      .output = "{path}.x",
      .timeout = std::chrono::seconds(7),
      .max_output_bytes = 9,
      .working_dir = "/home",
      .search_path = "/a:/b"};
  test::TempDir state_;
  std::unique_ptr<metad::Store> store_;
};

TEST_F(StoredPipelines, ARecipeComesBackFromItsRecordUnlessThatIsCut) {
  metad::Batch batch;
  PutMark(batch, 5, {.pipeline = {"*.csv", recipe_}});
  const std::string bytes = *batch.rows.at(0).value;
  store_->Stage(batch);
  ExpectTheRecipe(ReadMark(*store_, 5)->pipeline.recipe);
  for (size_t size = 0; size < bytes.size(); ++size) {
    Put("pipeline/mark/5", bytes.substr(0, size));
    EXPECT_EQ(ReadMark(*store_, 5).code(), EBADMSG) << size;
  }
}

TEST_F(StoredPipelines, ThoseOfAnOlderFormatAreMigratedOnce) {
  const std::string recipe = Old({"{path}.x", "7000000000", "9", "/home", "/a:/b", "command", "3", "a", "",
                                  "3:x", "0", "filter", "1", "^:", "1", "invert", "true"});
  Put("format", metad::Encode(uint64_t{1}));
  Put("pipeline/mark/500", Old({"500", "300", "7", "b", "a/b", "*", recipe, "1", "r1", "p1", "r2", "p2"}));
  Put("pipeline/mark/501", "99999999999999999999999:");
  Put("pipeline/origin/600", Old({"200", "400", "c", "r", "p"}));
  Put("pipeline/source/c", Old({"1000"}));
  Put("pipeline/sequel/500", Old({"500"}));
  Put("pipeline/rules", Old({"*.csv", recipe, "1", "*.txt", Old({"", "0", "0", "", ""}), "0"}));
  Reopen();
  Reopen();

  const PipelineMark mark = *ReadMark(*store_, 500);
  EXPECT_EQ(
      std::tie(mark.ticket, mark.name.parent, mark.name.name, mark.path, mark.pipeline.rule, mark.unfinished),
      std::tuple(300U, 7U, "b", "a/b", "*", true));
  ExpectTheRecipe(mark.pipeline.recipe);
  EXPECT_EQ(mark.ancestors.at(0).rule + mark.ancestors.at(1).input_path, "r1p2");
  EXPECT_EQ(ReadMark(*store_, 501).code(), EBADMSG);
  const PipelineOrigin origin = ReadOrigin(*store_, 600).value();
  EXPECT_EQ(std::tie(origin.ticket, origin.input, origin.path, origin.ancestors.at(0).input_path),
            std::tuple(200U, 400U, "c", "p"));
  EXPECT_EQ(*ReadSource(*store_, "c"), 1000U);
  EXPECT_TRUE(*IsSequel(*store_, 500));
  const std::vector<PipelineRule> rules = *StoredPipelineRules(*store_);
  ASSERT_EQ(rules.size(), 2U);
  ExpectTheRecipe(rules[0].recipe);
  EXPECT_TRUE(rules[0].sets_stages && !rules[1].sets_stages && rules[1].match.Matches("a.txt", false));
}

}  // namespace
}  // namespace tierfs::fs

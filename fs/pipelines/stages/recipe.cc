#include "fs/pipelines/stages/recipe.h"

#include "fs/pipelines/stages/fields.h"

namespace tierfs::pipeline {
namespace {

Result<StageSpec> ReadStageSpec(FieldReader& fields) {
  StageSpec stage;
  stage.name = TRY(fields.Text());
  for (uint64_t left = TRY(fields.Number()); left > 0; --left) stage.values.push_back(TRY(fields.Text()));
  for (uint64_t left = TRY(fields.Number()); left > 0; --left) {
    const std::string option = TRY(fields.Text());
    stage.options[option] = TRY(fields.Text());
  }
  return stage;
}

}  // namespace

std::string Encode(const Recipe& recipe) {
  FieldWriter fields;
  fields.Text(recipe.output).Number(recipe.timeout.count()).Number(recipe.max_output_bytes);
  fields.Text(recipe.working_dir).Text(recipe.search_path);
  for (const StageSpec& stage : recipe.stages) {
    fields.Text(stage.name).Number(stage.values.size());
    for (const std::string& value : stage.values) fields.Text(value);
    fields.Number(stage.options.size());
    for (const auto& [option, value] : stage.options) fields.Text(option).Text(value);
  }
  return fields.bytes();
}

Result<Recipe> DecodeRecipe(std::string_view bytes) {
  FieldReader fields(bytes);
  Recipe recipe;
  recipe.output = TRY(fields.Text());
  recipe.timeout = Duration(TRY(fields.Number()));
  recipe.max_output_bytes = TRY(fields.Number());
  recipe.working_dir = TRY(fields.Text());
  recipe.search_path = TRY(fields.Text());
  while (!fields.done()) recipe.stages.push_back(TRY(ReadStageSpec(fields)));
  return recipe;
}

}  // namespace tierfs::pipeline

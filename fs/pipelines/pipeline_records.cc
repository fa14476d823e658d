#include "fs/pipelines/pipeline_records.h"

#include "base/log.h"
#include "metad/store/codec.h"

// NOLINTBEGIN(misc-use-internal-linkage): the codec would not find its lists in an unnamed namespace.
namespace tierfs::pipeline {

void Fields(auto& io, metad::Is<StageSpec> auto& stage) { io(stage.name, stage.values, stage.options); }

void Fields(auto& io, metad::Is<Recipe> auto& recipe) {
  io(recipe.output, recipe.timeout, recipe.max_output_bytes, recipe.working_dir, recipe.search_path,
     recipe.stages);
}

}  // namespace tierfs::pipeline

namespace tierfs::fs {

void Fields(auto& io, metad::Is<Ancestor> auto& ancestor) { io(ancestor.rule, ancestor.input_path); }

void Fields(auto& io, metad::Is<PipelineMark> auto& mark) {
  io(mark.ticket, mark.name.parent, mark.name.name, mark.path);
  io(mark.pipeline.rule, mark.pipeline.recipe, mark.unfinished, mark.ancestors);
}

void Fields(auto& io, metad::Is<PipelineOrigin> auto& origin) {
  io(origin.ticket, origin.input, origin.path, origin.ancestors);
  io.Require(!origin.ancestors.empty());
}

void Fields(auto& io, metad::Is<PipelineRule> auto& rule) {
  std::string pattern(rule.match.text());
  io(pattern, rule.recipe, rule.sets_stages);
  if constexpr (!std::is_const_v<std::remove_reference_t<decltype(rule)>>) {
    const Result<placement::Pattern> match = placement::Pattern::Parse(pattern);
    io.Require(match.ok());
    if (match) rule.match = *match;
  }
}
// NOLINTEND(misc-use-internal-linkage)

namespace {

std::string PipelineKey(const std::string& rest) { return metad::VolumeKey("pipeline/" + rest); }
std::string MarkKey(metad::FileId input) { return PipelineKey("mark/" + std::to_string(input)); }
std::string OriginKey(metad::FileId output) { return PipelineKey("origin/" + std::to_string(output)); }
std::string SourceKey(const std::string& path) { return PipelineKey("source/" + path); }
std::string SequelKey(metad::FileId input) { return PipelineKey("sequel/" + std::to_string(input)); }
std::string FailureKey(const std::string& path) { return PipelineKey("failure/" + path); }

Result<std::pair<metad::FileId, PipelineMark>> DecodeMark(std::string_view bytes) {
  std::pair<metad::FileId, PipelineMark> row;
  TRY(metad::DecodeFields(bytes, row.first, row.second));
  return row;
}

}  // namespace

void PutMark(metad::Batch& batch, metad::FileId input, const PipelineMark& mark) {
  batch.Put(MarkKey(input), metad::EncodeFields(input, mark));
}

void EraseMark(metad::Batch& batch, metad::FileId input) { batch.Erase(MarkKey(input)); }

Result<PipelineMark> ReadMark(metad::Store& store, metad::FileId input) {
  const std::optional<std::string> bytes = TRY(store.Get(MarkKey(input)));
  if (!bytes) return Error{ENOENT, "the record of its pipeline"};
  return TRY(DecodeMark(*bytes)).second;
}

Result<> ForEachMark(metad::Store& store, const std::function<void(metad::FileId, PipelineMark)>& visit) {
  return store.Scan(PipelineKey("mark/"), [&](std::string_view, std::string_view value) -> Result<> {
    auto [input, mark] = TRY(DecodeMark(value));
    visit(input, std::move(mark));
    return {};
  });
}

void PutOrigin(metad::Batch& batch, metad::FileId output, const PipelineOrigin& origin) {
  batch.Put(OriginKey(output), metad::EncodeFields(origin));
}

void EraseOrigin(metad::Batch& batch, metad::FileId output) { batch.Erase(OriginKey(output)); }

std::optional<PipelineOrigin> ReadOrigin(metad::Store& store, metad::FileId output) {
  const Result<std::optional<std::string>> bytes = store.Get(OriginKey(output));
  if (bytes && !*bytes) return std::nullopt;
  PipelineOrigin origin;
  const Result<> decoded = bytes ? metad::DecodeFields(**bytes, origin) : bytes.error();
  if (decoded) return origin;
  store.Fail(decoded.error());
  return std::nullopt;
}

void PutSource(metad::Batch& batch, const std::string& path, metad::FileId directory) {
  batch.Put(SourceKey(path), metad::Encode(directory));
}

void EraseSource(metad::Batch& batch, const std::string& path) { batch.Erase(SourceKey(path)); }

Result<metad::FileId> ReadSource(metad::Store& store, const std::string& path) {
  const std::optional<std::string> bytes = TRY(store.Get(SourceKey(path)));
  if (!bytes) return metad::kNoFile;
  return metad::Decode<metad::FileId>(*bytes);
}

void PutSequel(metad::Batch& batch, metad::FileId input) {
  batch.Put(SequelKey(input), metad::Encode(input));
}

void EraseSequel(metad::Batch& batch, metad::FileId input) { batch.Erase(SequelKey(input)); }

Result<bool> IsSequel(metad::Store& store, metad::FileId input) {
  return TRY(store.Get(SequelKey(input))).has_value();
}

void PutFailure(metad::Batch& batch, const metad::Notice& failure) {
  LogWarning("{}: {}", failure.path, failure.message);
  batch.Put(FailureKey(failure.path), metad::Encode(failure));
}

void EraseFailure(metad::Batch& batch, const std::string& path) { batch.Erase(FailureKey(path)); }

Result<> ForEachFailure(metad::Store& store, const std::function<void(metad::Notice)>& visit) {
  return store.Scan(FailureKey(""), [&](std::string_view, std::string_view value) -> Result<> {
    visit(TRY(metad::Decode<metad::Notice>(value)));
    return {};
  });
}

Result<> StorePipelineRules(metad::Store& store, const std::vector<PipelineRule>& rules) {
  const std::string bytes = metad::EncodeFields(rules);
  const std::optional<std::string> stored = TRY(store.Get(PipelineKey("rules")));
  if (stored ? *stored != bytes : !rules.empty()) store.Stage({{{PipelineKey("rules"), bytes}}});
  return {};
}

Result<std::vector<PipelineRule>> StoredPipelineRules(metad::Store& store) {
  std::vector<PipelineRule> rules;
  if (const auto bytes = TRY(store.Get(PipelineKey("rules")))) TRY(metad::DecodeFields(*bytes, rules));
  return rules;
}

Result<> ErasePipelineRecords(metad::Store& store) { return store.EraseAll(PipelineKey("")); }

}  // namespace tierfs::fs

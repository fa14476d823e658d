#include "fs/pipelines/pipeline_records.h"

#include "base/log.h"
#include "fs/pipelines/stages/fields.h"

namespace tierfs::fs {
namespace {

using pipeline::FieldReader;
using pipeline::FieldWriter;

std::string PipelineKey(const std::string& rest) { return metad::VolumeKey("pipeline/" + rest); }
std::string MarkKey(metad::FileId input) { return PipelineKey("mark/" + std::to_string(input)); }
std::string OriginKey(metad::FileId output) { return PipelineKey("origin/" + std::to_string(output)); }
std::string SourceKey(const std::string& path) { return PipelineKey("source/" + path); }
std::string SequelKey(metad::FileId input) { return PipelineKey("sequel/" + std::to_string(input)); }
std::string FailureKey(const std::string& path) { return PipelineKey("failure/" + path); }

// They come last in their record.
void WriteAncestors(FieldWriter& fields, const std::vector<Ancestor>& ancestors) {
  for (const Ancestor& ancestor : ancestors) fields.Text(ancestor.rule).Text(ancestor.input_path);
}

Result<std::vector<Ancestor>> ReadAncestors(FieldReader& fields) {
  std::vector<Ancestor> ancestors;
  while (!fields.done()) {
    Ancestor& ancestor = ancestors.emplace_back();
    ancestor.rule = TRY(fields.Text());
    ancestor.input_path = TRY(fields.Text());
  }
  return ancestors;
}

Result<std::pair<metad::FileId, PipelineMark>> DecodeMark(std::string_view bytes) {
  FieldReader fields(bytes);
  const metad::FileId input = TRY(fields.Number());
  PipelineMark mark;
  mark.ticket = TRY(fields.Number());
  mark.name.parent = TRY(fields.Number());
  mark.name.name = TRY(fields.Text());
  mark.path = TRY(fields.Text());
  mark.pipeline.rule = TRY(fields.Text());
  mark.pipeline.recipe = TRY(pipeline::DecodeRecipe(TRY(fields.Text())));
  mark.unfinished = TRY(fields.Number()) != 0;
  mark.ancestors = TRY(ReadAncestors(fields));
  return std::pair(input, std::move(mark));
}

Result<PipelineOrigin> DecodeOrigin(std::string_view bytes) {
  FieldReader fields(bytes);
  PipelineOrigin origin;
  origin.ticket = TRY(fields.Number());
  origin.input = TRY(fields.Number());
  origin.path = TRY(fields.Text());
  origin.ancestors = TRY(ReadAncestors(fields));
  if (origin.ancestors.empty()) return Error{EBADMSG, "the origin of " + origin.path};
  return origin;
}

}  // namespace

void PutMark(metad::Batch& batch, metad::FileId input, const PipelineMark& mark) {
  FieldWriter fields;
  fields.Number(input).Number(mark.ticket).Number(mark.name.parent).Text(mark.name.name).Text(mark.path);
  fields.Text(mark.pipeline.rule)
      .Text(pipeline::Encode(mark.pipeline.recipe))
      .Number(mark.unfinished ? 1 : 0);
  WriteAncestors(fields, mark.ancestors);
  batch.Put(MarkKey(input), fields.bytes());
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
  FieldWriter fields;
  fields.Number(origin.ticket).Number(origin.input).Text(origin.path);
  WriteAncestors(fields, origin.ancestors);
  batch.Put(OriginKey(output), fields.bytes());
}

void EraseOrigin(metad::Batch& batch, metad::FileId output) { batch.Erase(OriginKey(output)); }

std::optional<PipelineOrigin> ReadOrigin(metad::Store& store, metad::FileId output) {
  const Result<std::optional<std::string>> bytes = store.Get(OriginKey(output));
  if (bytes && !*bytes) return std::nullopt;
  Result<PipelineOrigin> origin = bytes ? DecodeOrigin(**bytes) : bytes.error();
  if (origin) return *std::move(origin);
  store.Fail(origin.error());
  return std::nullopt;
}

void PutSource(metad::Batch& batch, const std::string& path, metad::FileId directory) {
  batch.Put(SourceKey(path), FieldWriter().Number(directory).bytes());
}

void EraseSource(metad::Batch& batch, const std::string& path) { batch.Erase(SourceKey(path)); }

Result<metad::FileId> ReadSource(metad::Store& store, const std::string& path) {
  const std::optional<std::string> bytes = TRY(store.Get(SourceKey(path)));
  if (!bytes) return metad::kNoFile;
  return FieldReader(*bytes).Number();
}

void PutSequel(metad::Batch& batch, metad::FileId input) {
  batch.Put(SequelKey(input), FieldWriter().Number(input).bytes());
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
  FieldWriter fields;
  for (const PipelineRule& rule : rules)
    fields.Text(rule.match.text()).Text(pipeline::Encode(rule.recipe)).Number(rule.sets_stages ? 1 : 0);
  if (TRY(store.Get(PipelineKey("rules"))).value_or("") == fields.bytes()) return {};
  metad::Batch batch;
  batch.Put(PipelineKey("rules"), fields.bytes());
  store.Stage(std::move(batch));
  return {};
}

Result<std::vector<PipelineRule>> StoredPipelineRules(metad::Store& store) {
  const std::string bytes = TRY(store.Get(PipelineKey("rules"))).value_or("");
  std::vector<PipelineRule> rules;
  for (FieldReader fields(bytes); !fields.done();) {
    PipelineRule& rule = rules.emplace_back();
    rule.match = TRY(placement::Pattern::Parse(TRY(fields.Text())));
    rule.recipe = TRY(pipeline::DecodeRecipe(TRY(fields.Text())));
    rule.sets_stages = TRY(fields.Number()) != 0;
  }
  return rules;
}

Result<> ErasePipelineRecords(metad::Store& store) { return store.EraseAll(PipelineKey("")); }

}  // namespace tierfs::fs

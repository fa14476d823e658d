#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "fs/pipelines/pipeline_rule.h"
#include "metad/store/records.h"
#include "metad/store/store.h"

// What the state folder knows of pipelines. docs/format.md describes the rows.

namespace tierfs::fs {

// A pipeline that a file came out of.
struct Ancestor {
  std::string rule;
  std::string input_path;
};

// A file is owed a run. It holds the whole recipe, so that any later daemon can make the result.
struct PipelineMark {
  uint64_t ticket = 0;  // Later marks have higher ones.
  metad::Link name;     // The one that matched.
  std::string path;     // Likewise, for when that name's directory is gone.
  ChosenPipeline pipeline;
  std::vector<Ancestor> ancestors;  // Oldest first.
  bool unfinished = false;          // It was being written when a daemon died.
};

// A file is the result of a run.
struct PipelineOrigin {
  uint64_t ticket = 0;
  metad::FileId input = metad::kNoFile;
  std::string path;                 // Where it was put.
  std::vector<Ancestor> ancestors;  // Oldest first. The last is that run.
};

void PutMark(metad::Batch& batch, metad::FileId input, const PipelineMark& mark);
void EraseMark(metad::Batch& batch, metad::FileId input);
// ENOENT if there is none.
Result<PipelineMark> ReadMark(metad::Store& store, metad::FileId input);
Result<> ForEachMark(metad::Store& store,
                     const std::function<void(metad::FileId input, PipelineMark)>& visit);

void PutOrigin(metad::Batch& batch, metad::FileId output, const PipelineOrigin& origin);
void EraseOrigin(metad::Batch& batch, metad::FileId output);
std::optional<PipelineOrigin> ReadOrigin(metad::Store& store, metad::FileId output);

// The directory that held the input of the result at `path`. It tells that the input has moved, even once
// that has expired.
void PutSource(metad::Batch& batch, const std::string& path, metad::FileId directory);
void EraseSource(metad::Batch& batch, const std::string& path);
// kNoFile if there is none.
Result<metad::FileId> ReadSource(metad::Store& store, const std::string& path);

// An input may be only the continuation of a scratch file that is gone.
void PutSequel(metad::Batch& batch, metad::FileId input);
void EraseSequel(metad::Batch& batch, metad::FileId input);
Result<bool> IsSequel(metad::Store& store, metad::FileId input);

// The last run for an input's path failed.
void PutFailure(metad::Batch& batch, const metad::Notice& failure);
void EraseFailure(metad::Batch& batch, const std::string& path);
Result<> ForEachFailure(metad::Store& store, const std::function<void(metad::Notice)>& visit);

// Those of the last mount, for a recovery whose results are the inputs of other rules.
Result<> StorePipelineRules(metad::Store& store, const std::vector<PipelineRule>& rules);
Result<std::vector<PipelineRule>> StoredPipelineRules(metad::Store& store);

// Erases all of the above.
Result<> ErasePipelineRecords(metad::Store& store);

}  // namespace tierfs::fs

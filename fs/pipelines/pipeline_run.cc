#include "fs/pipelines/pipeline_run.h"

#include <fcntl.h>
#include <unistd.h>

#include "base/env/thread.h"

namespace tierfs::fs {
namespace {

template <typename T>
Result<T> While(std::string_view doing, Result<T> result) {
  if (result) return result;
  return Explained(result.code(), std::string(doing) + ": " + result.error().Message());
}

}  // namespace

std::string InputPathOf(Txn& txn, const PipelineMark& mark) {
  const Inode* parent = txn.Find(mark.name.parent);
  return parent == nullptr || parent->removed() ? mark.path : txn.PathOf(mark.name);
}

PipelineRun::PipelineRun(const Pipelines::Parts& parts, Pipelines& pipelines, FileSystem& client,
                         InodeId input, PipelineMark mark, RunControl& control)
    : parts_(parts),
      pipelines_(pipelines),
      file_system_(client),
      input_id_(input),
      mark_(std::move(mark)),
      control_(control) {
  SetBlockingObserver(this);
}

PipelineRun::~PipelineRun() {
  SetBlockingObserver(nullptr);
  if (input_ != nullptr) file_system_.Release(input_);
}

Result<> PipelineRun::Make() {
  if (Txn txn(parts_.names); !TRY(FindTarget(txn))) return {};
  TRY(Pause());
  const Opened opened = TRY(While("opening it", file_system_.Open({}, input_id_, O_RDONLY)));
  input_ = opened.file;
  const struct stat& attr = opened.entry.attr;
  const bool gives_away = geteuid() == 0;
  owner_ = {.uid = gives_away ? attr.st_uid : geteuid(),
            .gid = gives_away || parts_.tree.InGroup(attr.st_gid) ? attr.st_gid : getegid()};
  const auto size = static_cast<uint64_t>(attr.st_size);
  read_.resize(std::clamp<uint64_t>(size, 1, parts_.hierarchy.segment_bytes()));
  result_ = TRY(NamelessFile::Make(parts_.names, parts_.lifecycle, file_system_));
  TRY(pipeline::Run(mark_.pipeline.recipe, {.name = mark_.name.name, .size = size}, *this));
  TRY(WriteOut());
  TRY(While("closing the result", result_->Complete()));
  return Publish();
}

Result<Bytes> PipelineRun::Read() {
  const size_t got = TRY(While("reading it", ReadInto(file_system_, *input_, read_bytes_, read_)));
  read_bytes_ += got;
  return Bytes(read_.data(), got);
}

// Whole segments find their buckets at once.
Result<> PipelineRun::Write(Bytes data) {
  const size_t segment_bytes = parts_.hierarchy.segment_bytes();
  while (!data.empty()) {
    const size_t size = std::min(data.size(), segment_bytes - unwritten_.size());
    unwritten_.append(data.data(), size);
    data = data.subspan(size);
    if (unwritten_.size() == segment_bytes) TRY(WriteOut());
  }
  return {};
}

Result<> PipelineRun::WriteOut() {
  TRY(While("writing the result", result_->Append(unwritten_)));
  unwritten_.clear();
  return {};
}

Result<std::unique_ptr<pipeline::Spill>> PipelineRun::MakeSpill() {
  return std::unique_ptr<pipeline::Spill>(
      TRY(NamelessFile::Make(parts_.names, parts_.lifecycle, file_system_)));
}

Result<> PipelineRun::Pause() {
  control_.waiting_since = Instant::max();
  while (!control_.called_off && !pipelines_.awaited() &&
         parts_.backlog.ShouldYield(placement::Pressure::kFilling))
    SleepFor(placement::Activity::kWindow);
  return control_.called_off ? Error{ECANCELED} : Result<>();
}

// The wait lasts until the stages go on, which they say by a Pause.
void PipelineRun::AboutToBlock() {
  control_.waiting_since = std::min(control_.waiting_since.load(), Clock::Now());
}

}  // namespace tierfs::fs

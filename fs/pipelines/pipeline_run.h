#pragma once

#include <memory>
#include <optional>
#include <string>

#include "base/env/blocking.h"
#include "fs/pipelines/nameless_file.h"
#include "fs/pipelines/pipelines.h"

namespace tierfs::fs {

// The path under which the input matched, as renames of its directories have left it.
std::string InputPathOf(Txn& txn, const PipelineMark& mark);

// One run of one file's pipeline, on the thread that makes it. The result has no name until it is whole, so
// neither a failure nor a crash can leave a part of it.
class PipelineRun final : public pipeline::Host, public BlockingObserver {
 public:
  PipelineRun(const Pipelines::Parts& parts, Pipelines& pipelines, FileSystem& client, InodeId input,
              PipelineMark mark, RunControl& control);
  ~PipelineRun() override;

  // Also succeeds if nobody wants the result any more.
  Result<> Make();

  Result<Bytes> Read() override;
  Result<> Write(Bytes data) override;
  Result<std::unique_ptr<pipeline::Spill>> MakeSpill() override;
  Result<> Pause() override;

  void AboutToBlock() override;
  bool Interrupted() override { return control_.called_off; }

 private:
  // Where the result goes.
  struct Target {
    std::string input_path;
    std::string path;
    InodeId base = kRootInode;  // A directory on the way,
    std::string rest;           // and the path from there.
  };
  enum class Placing : uint8_t { kDone, kUnwanted, kAgain };

  Result<> WriteOut();

  // pipeline_output.cc
  Result<> Publish();
  // None if it would lie in the input's directory, and that has been removed.
  Result<std::optional<Target>> FindTarget(Txn& txn) const;
  Result<metad::Link> MakeWayTo(const Target& target);
  Result<Placing> Place(const Target& target, const metad::Link& link);
  // False if what is there is the result of newer contents.
  Result<bool> MayReplace(Txn& txn, const Inode& old, const Target& target) const;
  // Whether the input of that result has left its path, and gets no result where it went.
  Result<bool> HasMovedAway(Txn& txn, const PipelineOrigin& origin) const;
  void TellKernel(const metad::Link& link);

  const Pipelines::Parts& parts_;
  Pipelines& pipelines_;
  FileSystem& file_system_;
  InodeId input_id_;
  PipelineMark mark_;
  RunControl& control_;

  OpenFile* input_ = nullptr;
  Caller owner_;  // Of all that is made.
  uint64_t read_bytes_ = 0;
  std::string read_;
  std::unique_ptr<NamelessFile> result_;
  std::string unwritten_;
};

}  // namespace tierfs::fs

#include "test/crash/promises/history.h"

#include <fmt/core.h>

#include <array>
#include <utility>

#include "test/support/noise.h"

namespace tierfs::test {
namespace {

using Kind = Step::Kind;

constexpr size_t kFileBytes = kSegment + 3000;
// A patch overwrites the end of a file, across a segment's edge at first, and makes it longer.
constexpr size_t kPatchOverlapBytes = 5000;
constexpr size_t kPatchBytes = 6000;
// Files and generations are numbered by the step that made them, and those of scene 0 from here.
constexpr size_t kFirstOldFile = 100;

std::string RealPath(const Scene& scene, const std::string& path) {
  return path.starts_with("d/") ? scene.dir_name + path.substr(1) : path;
}

Result<> WriteInHalves(Driver& files, const std::string& path, int flags, const Version& version,
                       size_t offset, const std::function<void()>& midway) {
  const Handle file = TRY(files.Open(path, O_WRONLY | flags, 0644));
  const std::string_view data = std::string_view(version.data).substr(offset);
  const size_t half = data.size() / 2;
  TRY(files.Write(file, offset, data.substr(0, half)));
  midway();
  TRY(files.Write(file, offset + half, data.substr(half)));
  if (version.fsynced) TRY(files.Fsync(file));
  return files.Close(file);
}

}  // namespace

Sequence Alphabet() {
  return {{Kind::kPut, "a"},
          {Kind::kPut, "b"},
          {Kind::kPut, "a", "", true},
          {Kind::kPut, "b", "", true},
          {Kind::kPatch, "a"},
          {Kind::kPatch, "a", "", true},
          {Kind::kRemove, "a"},
          {Kind::kRemove, "b"},
          {Kind::kRename, "a", "b"},
          {Kind::kRename, "b", "a"},
          {Kind::kRename, "a", "d/c"},
          {Kind::kRenameDir},
          {Kind::kFlush}};
}

std::string Describe(const Sequence& sequence) {
  static constexpr std::array kNames{"put", "patch", "remove", "rename", "rename d e", "flush"};
  std::string text;
  for (const Step& step : sequence) {
    text += fmt::format("{}{}", text.empty() ? "" : ", ", kNames.at(static_cast<size_t>(step.kind)));
    for (const std::string& word : {step.path, step.to, std::string(step.fsync ? "fsync" : "")}) {
      if (!word.empty()) text += " " + word;
    }
  }
  return text;
}

std::vector<Sequence> AllSequences(size_t length) {
  std::vector<Sequence> all{{}};
  for (size_t i = 0; i < all.size() && all[i].size() < length; ++i) {
    for (const Step& step : Alphabet()) {
      Sequence longer = all[i];
      longer.push_back(step);
      if (History::Of(longer)) all.push_back(longer);
    }
  }
  std::erase_if(all, [](const Sequence& one) { return one.empty() || one.back().kind == Kind::kFlush; });
  return all;
}

std::optional<History> History::Of(Sequence sequence, bool packable) {
  History history;
  history.packable_ = packable;
  Scene& first = history.scenes_.emplace_back();
  for (const char* path : {"a", "d/c"}) {
    const size_t file = kFirstOldFile + first.files.size();
    first.files[path] = {.file = file, .generation = file, .data = history.FileData(file)};
  }
  sequence.push_back({Kind::kFlush});
  for (const Step& step : sequence) {
    if (!history.Append(step)) return std::nullopt;
  }
  return history;
}

std::string History::FileData(size_t seed) const {
  return packable_ ? Prose(kSegment) + Prose(kFileBytes, seed) : Noise(kFileBytes, seed);
}

bool History::Append(const Step& step) {
  Scene scene = scenes_.back();
  const size_t number = scenes_.size();
  const auto old = scene.files.find(step.path);
  const bool exists = old != scene.files.end();
  if (step.kind == Kind::kPut) {
    scene.files[step.path] = {exists ? old->second.file : number, number, number, FileData(number),
                              step.fsync};
  } else if (step.kind == Kind::kRenameDir) {
    if (std::exchange(scene.dir_name, "e") == "e") return false;
  } else if (step.kind != Kind::kFlush && !exists) {
    return false;
  } else if (step.kind == Kind::kPatch) {
    Version& version = old->second;
    version.data.replace(version.data.size() - kPatchOverlapBytes, kPatchBytes, Noise(kPatchBytes, number));
    version.step = number;
    version.fsynced = step.fsync;
  } else if (step.kind != Kind::kFlush) {
    if (step.kind == Kind::kRename) scene.files[step.to] = old->second;
    scene.files.erase(old);
  }
  steps_.push_back(step);
  scenes_.push_back(scene);
  return true;
}

Result<> History::Prepare(Driver& backing) const {
  TRY(backing.MakeDir("d"));
  for (const auto& [path, version] : scene(0).files) TRY(backing.Put(path, version.data));
  return {};
}

Result<> History::Take(size_t step, Driver& files, const std::function<Result<>()>& flush,
                       const std::function<void()>& midway) const {
  const Step& what = steps_.at(step - 1);
  const Scene& after = scene(step);
  const std::string path = RealPath(after, what.path);
  switch (what.kind) {
    case Kind::kPut:
      return WriteInHalves(files, path, O_CREAT | O_TRUNC, after.files.at(what.path), 0, midway);
    case Kind::kPatch: {
      const Version& version = after.files.at(what.path);
      return WriteInHalves(files, path, 0, version, version.data.size() - kPatchBytes, midway);
    }
    case Kind::kRemove:
      return files.Unlink(path);
    case Kind::kRename:
      return files.Move(path, RealPath(after, what.to));
    case Kind::kRenameDir:
      return files.Move("d", "e");
    case Kind::kFlush:
      break;
  }
  return flush();
}

}  // namespace tierfs::test

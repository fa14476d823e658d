#include "test/crash/promises/promises.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "test/fs/reference/tree.h"

namespace tierfs::test {
namespace {

using Kind = Step::Kind;

template <typename... Args>
Error Broken(fmt::format_string<Args...> format, Args&&... args) {
  return Explained(EPROTO, fmt::format(format, std::forward<Args>(args)...));
}

bool IsKeptAside(const std::string& path) {
  return path.ends_with(".tierfs-unfinished") || path.ends_with(".tierfs-previous");
}

std::string StepPath(const std::string& path) { return path.starts_with("e/") ? "d" + path.substr(1) : path; }

bool Contains(const std::map<std::string, const Version*>& versions, const Version& wanted) {
  return std::ranges::any_of(versions, [&](const auto& found) {
    return found.second->generation == wanted.generation && found.second->step >= wanted.step;
  });
}

// The path and version of a generation in a scene, or null.
const std::pair<const std::string, Version>* Find(const Scene& scene, size_t generation) {
  const auto found =
      std::ranges::find(scene.files, generation, [](const auto& file) { return file.second.generation; });
  return found == scene.files.end() ? nullptr : &*found;
}

Result<> AddFiles(Driver& driver, const std::string& dir, Sighting& sighting) {
  const std::vector<std::string> names = TRY(driver.List(dir));
  for (const std::string& name : names) {
    const std::string path = JoinPath(dir, name);
    if (S_ISDIR(TRY(driver.Stat(path)).st_mode)) {
      sighting.dir_names.push_back(path);
      TRY(AddFiles(driver, path, sighting));
    } else {
      sighting.files[StepPath(path)] = driver.Get(path);
    }
  }
  return {};
}

}  // namespace

Sighting Sighting::Of(const Image& image) {
  Sighting sighting;
  for (const auto& [path, number] : image.Paths()) {
    const Image::Inode& inode = image.inodes.at(number);
    if (S_ISDIR(inode.attr.st_mode)) {
      sighting.dir_names.push_back(path);
    } else {
      sighting.files[StepPath(path)] = inode.data;
    }
  }
  return sighting;
}

Result<Sighting> Sighting::Of(Driver& driver) {
  Sighting sighting;
  TRY(AddFiles(driver, "", sighting));
  return sighting;
}

std::string Sighting::RealPath(const std::string& path) const {
  return path.starts_with("d/") && !dir_names.empty() ? dir_names[0] + path.substr(1) : path;
}

Promises::Promises(const History& history, Stage stage) : history_(history), stage_(stage) {
  for (size_t step = 1; step <= stage.finished; ++step) {
    if (history.step(step).kind == Kind::kFlush) flushed_ = step;
  }
}

Result<> Promises::OfTheBackingDirectory(const Sighting& backing) const {
  Versions versions = TRY(IdentifyAll(backing, Tear::kAlsoZerosAtTheEnd));
  TRY(NamesFit(versions, /*with_their_data=*/true));
  AddParked(backing, versions);
  TRY(DirectoryFits(backing, versions));
  return LandedUpTo(flushed_, versions);
}

Result<> Promises::OfTheMountAfterAKill(const Sighting& served) const {
  const Versions versions = TRY(IdentifyAll(served, Tear::kOldOrNewBytes));
  for (const size_t step : {stage_.finished, stage_.started}) {
    const Scene& scene = history_.scene(step);
    const auto is_served = [&](const auto& file) {
      const auto found = versions.find(file.first);
      return found != versions.end() && Contains({*found}, file.second);
    };
    const auto others = std::ranges::count_if(served.files, [&](const auto& file) {
      if (scene.files.contains(file.first)) return false;
      return stage_.started == step || !IsKeptAside(file.first);
    });
    if (others == 0 && served.dir_names == std::vector{scene.dir_name} &&
        std::ranges::all_of(scene.files, is_served)) {
      return {};
    }
  }
  return Broken("the mount shows what no step led to");
}

Result<> Promises::OfTheMountAfterAReboot(const Sighting& served, const std::vector<fs::Problem>& problems,
                                          bool records_kept) const {
  const auto reported = [&](const std::string& path) {
    return std::ranges::any_of(problems, [&](const fs::Problem& problem) {
      return problem.path.starts_with(served.RealPath(path));
    });
  };
  for (const auto& [path, data] : served.files) {
    if (IsHidden(path)) return Broken("the mount shows {}", path);
    if (!data.ok() && (data.code() != EIO || !reported(path))) return Broken("{} fails, unreported", path);
  }
  const Versions versions = TRY(IdentifyAll(served, Tear::kOldOrNewBytes));
  TRY(NamesFit(versions, /*with_their_data=*/false));
  for (const auto& [path, version] : history_.scene(stage_.finished).files) {
    if (!records_kept || EndOf(version) || Contains(versions, version) || reported(path)) continue;
    const auto* now = Find(history_.scene(stage_.started), version.generation);
    if (!reported(now->first)) return Broken("{} of step {} is gone, unreported", path, version.step);
  }
  return {};
}

Result<> Promises::OfWhatLandsAfterAReboot(const Sighting& backing) const {
  const Versions versions = TRY(IdentifyAll(backing, Tear::kAlsoZerosAtTheEnd));
  for (const auto& [path, version] : versions) {
    // A removed file's buffered bytes are gone, so calling off its removal cannot finish a change in place.
    if (!EndOf(*version) && Identify(*backing.files.at(path), Tear::kOldOrNewBytes) == nullptr) {
      return Broken("{} ends in zeros that nobody wrote", path);
    }
    // What is left of a discarded file keeps its place, and the file that wanted it lands beside it.
    const std::string wanted = path.substr(0, path.rfind(".tierfs-conflict"));
    TRY(NamesFit({{versions.contains(wanted) ? wanted : path, version}}, /*with_their_data=*/false));
  }
  for (size_t step = flushed_; step <= stage_.finished; ++step) {
    for (const auto& [path, version] : history_.scene(step).files) {
      if ((step == flushed_ || version.fsynced) && !Outlasted(backing, path, version, versions)) {
        return Broken("{} of step {} was durable, and is gone", path, version.step);
      }
    }
  }
  return {};
}

std::string Promises::Describe(const Sighting& sighting) const {
  std::string text;
  for (const auto& [path, data] : sighting.files) {
    const Version* version = data.ok() ? Identify(*data, Tear::kAlsoZerosAtTheEnd) : nullptr;
    text += " " + sighting.RealPath(path) + "=";
    if (version != nullptr) {
      text += fmt::format("(file {} step {}{})", version->file, version->step,
                          version->data == *data ? "" : " torn");
    } else {
      text += data.ok() ? fmt::format("({} other bytes)", data->size()) : "(" + data.error().Message() + ")";
    }
  }
  return text;
}

const Version* Promises::Identify(const std::string& data, Tear tear) const {
  const auto fits = [&](const Version& version, size_t from_step) {
    std::vector<const std::string*> sources;
    for (size_t step = from_step; step <= stage_.started; ++step) {
      if (const auto* later = Find(history_.scene(step), version.generation))
        sources.push_back(&later->second.data);
    }
    if (data.size() < version.data.size() || data.size() > sources.back()->size()) return false;
    for (size_t i = 0; i < data.size(); ++i) {
      const auto gives = [&](const std::string* source) {
        return i < source->size() && (*source)[i] == data[i];
      };
      const bool gap = tear == Tear::kAlsoZerosAtTheEnd && i >= version.data.size() && data[i] == '\0';
      if (!gap && std::ranges::none_of(sources, gives)) return false;
    }
    return true;
  };
  for (size_t step = stage_.started + 1; step-- > 0;) {
    for (const auto& [path, version] : history_.scene(step).files) {
      if (version.data == data || (version.step == step && fits(version, step))) return &version;
    }
  }
  return nullptr;
}

Result<Promises::Versions> Promises::IdentifyAll(const Sighting& sighting, Tear tear) const {
  Versions versions;
  for (const auto& [path, data] : sighting.files) {
    if (!data.ok() || IsHidden(path) || IsKeptAside(path)) continue;
    versions[path] = Identify(*data, tear);
    if (versions[path] == nullptr) return Broken("{} is not whole, or has wrong bytes", path);
  }
  return versions;
}

std::optional<size_t> Promises::EndOf(const Version& version) const {
  for (size_t step = version.step + 1; step <= stage_.started; ++step) {
    if (Find(history_.scene(step), version.generation) == nullptr) return step;
  }
  return std::nullopt;
}

bool Promises::HadName(const Version& version, const std::string& path, bool with_its_data) const {
  for (size_t step = flushed_; step <= stage_.started; ++step) {
    const auto named = history_.scene(step).files.find(path);
    if (named != history_.scene(step).files.end() && named->second.file == version.file &&
        (!with_its_data || version.step >= named->second.step)) {
      return true;
    }
  }
  return false;
}

Result<> Promises::NamesFit(const Versions& versions, bool with_their_data) const {
  for (const auto& [path, version] : versions) {
    if (!HadName(*version, path, with_their_data)) {
      return Broken("{} holds step {}, which it had not since the last flush", path, version->step);
    }
  }
  return {};
}

Result<> Promises::DirectoryFits(const Sighting& sighting, const Versions& versions) const {
  for (size_t step = flushed_; step <= stage_.started; ++step) {
    const Scene& scene = history_.scene(step);
    if (sighting.dir_names != std::vector{scene.dir_name}) continue;
    for (const auto& [path, version] : scene.files) {
      if (path.starts_with("d/") && !EndOf(version) && !Contains(versions, version)) {
        return Broken("the directory is {} without {} of step {}", scene.dir_name, path, version.step);
      }
    }
    return {};
  }
  return Broken("the directory is missing, or has a name that it had not since the last flush");
}

// Every file of a scene is there, or else its removal has landed, and so have the files of that scene.
Result<> Promises::LandedUpTo(size_t step, const Versions& versions) const {
  for (const auto& [path, version] : history_.scene(step).files) {
    if (Contains(versions, version)) continue;
    const std::optional<size_t> end = EndOf(version);
    if (!end) return Broken("{} of step {} should have landed with step {}", path, version.step, step);
    TRY(LandedUpTo(*end, versions));
  }
  return {};
}

// A removal may take a durable file away, but a rewrite only by leaving its own bytes.
bool Promises::Outlasted(const Sighting& backing, const std::string& path, const Version& version,
                         const Versions& versions) const {
  if (Contains(versions, version) || IsKeptAsPrevious(backing, path, version)) return true;
  const std::optional<size_t> end = EndOf(version);
  if (!end) return false;
  const Step& ender = history_.step(*end);
  return ender.kind != Kind::kPut ||
         Outlasted(backing, ender.path, history_.scene(*end).files.at(ender.path), versions);
}

// Old contents do not get back a name that their file has given up.
bool Promises::IsKeptAsPrevious(const Sighting& backing, const std::string& path,
                                const Version& version) const {
  const auto& last = history_.scene(stage_.started).files;
  if (last.contains(path) && last.at(path).file == version.file) return false;
  return std::ranges::any_of(backing.files, [&](const auto& file) {
    return file.first.ends_with(".tierfs-previous") && *file.second == version.data;
  });
}

// A file that was renamed or changed again since it was closed waits for later files too. So it may be the
// later of two that wait for each other, which counts as landed under its hidden name. So may one whose name
// a rename has yet to free.
void Promises::AddParked(const Sighting& sighting, Versions& versions) const {
  for (const auto& [path, data] : sighting.files) {
    const Version* version = IsHidden(path) ? Identify(*data, Tear::kAlsoZerosAtTheEnd) : nullptr;
    if (version == nullptr) continue;
    std::set<std::string> names;
    std::set<size_t> changes;
    for (size_t step = flushed_; step <= stage_.started; ++step) {
      for (const auto& [name, state] : history_.scene(step).files) {
        if (state.file == version->file) names.insert(name);
        if (state.file == version->file && state.step > flushed_) changes.insert(state.step);
      }
    }
    bool follows_a_rename = false;
    for (size_t step = flushed_ + 1; step < version->step; ++step) {
      const Step& earlier = history_.step(step);
      follows_a_rename = follows_a_rename || (earlier.kind == Kind::kRename && names.contains(earlier.path));
    }
    if (names.size() > 1 || changes.size() > 1 || follows_a_rename) versions[path] = version;
  }
}

}  // namespace tierfs::test

#pragma once

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "test/support/endings.h"
#include "test/support/eventually.h"
#include "test/support/files.h"
#include "test/support/mounted_test.h"

namespace tierfs::test {

class Pipelines : public MountedTest {
 protected:
  using Lines = std::vector<std::string>;

  // A scratch rule. In `stages`, GATE is a command that copies its input, and ends only once Open was called.
  [[nodiscard]] std::string Rule(const std::string& match, std::string stages,
                                 const std::string& more = "output = '{path}.out'") const {
    const std::string gate = fmt::format(
        "{{ command = ['sh', '-c', 'cd \"$0\"; cat; echo $$ >> started; until [ -e open ]; do sleep 0.02; "
        "done', "
        "'{}'] }}",
        disk_.path().native());
    if (const size_t at = stages.find("GATE"); at != std::string::npos) stages.replace(at, 4, gate);
    return fmt::format("[[rule]]\nmatch = '{}'\nmode = 'scratch'\npipeline = [{}]\n{}\n", match, stages,
                       more);
  }
  [[nodiscard]] Words Configured(const std::string& text) const {
    WriteFile(disk_ / "tierfs.toml", text);
    return {"--config", disk_ / "tierfs.toml"};
  }
  [[nodiscard]] Outcome RunJob(const std::string& config, const std::string& script,
                               const Words& options = {}) const {
    return Tierfs(Words{"run", backing_, mount_} + FolderOptions() + Configured(config) + options +
                  Words{"--", "bash", "-ec", "cd \"$TIERFS_MOUNT\"; " + script});
  }
  void InMount(const std::string& script) const { ASSERT_TRUE(Succeeded(RunShell(script, mount_))); }

  void Open() const { WriteFile(disk_ / "open", ""); }
  [[nodiscard]] size_t Starts() const {
    return exists(disk_ / "started") ? std::ranges::count(ReadFile(disk_ / "started"), '\n') : 0;
  }
  [[nodiscard]] bool Started(size_t count = 1) const {
    return Eventually([&] { return Starts() >= count; });
  }
  [[nodiscard]] nlohmann::json Report() const {
    return nlohmann::json::parse(Tierfs({"status", mount_, "--json"}).out);
  }
  [[nodiscard]] Outcome Recover() const { return Tierfs({"recover", "--state", state_}); }

  // "path=contents" for each landed file, in order.
  [[nodiscard]] Lines Landed() const {
    Lines files;
    for (const auto& entry : std::filesystem::recursive_directory_iterator(store_)) {
      if (!entry.is_directory())
        files.push_back(entry.path().lexically_relative(store_).native() + '=' + ReadFile(entry.path()));
    }
    std::ranges::sort(files);
    return files;
  }
};

}  // namespace tierfs::test

#pragma once

#include <fmt/core.h>

#include <stdexcept>
#include <string>

#include "placement/policies/eviction.h"
#include "test/support/files.h"
#include "tools/simulator/simulate.h"

namespace tierfs::simulator {

// A trace that a test makes up.
class Script {
 public:
  explicit Script(std::string_view columns = "time,op,path,offset,size") { AddRow(columns); }

  void AddRow(std::string_view row) { text_ += fmt::format("{}\n", row); }
  void Add(double seconds, std::string_view op, std::string_view path, uint64_t offset,
           uint64_t size = kMiB) {
    AddRow(fmt::format("{},{},{},{},{}", seconds, op, path, offset, size));
  }

  [[nodiscard]] Result<Survey> Surveyed() const {
    test::WriteFile(file(), text_);
    return Survey::Of({file()}, /*with_future=*/true);
  }

  [[nodiscard]] Report Replay(const simulator::Setup& setup) const {
    const Result<Survey> survey = Surveyed();
    const Result<Report> report = survey ? Simulate(setup, *survey) : survey.error();
    if (!report) throw std::runtime_error(report.error().Message());
    return *report;
  }

  [[nodiscard]] test::Path file() const { return folder_ / "trace.csv"; }

 private:
  test::TempDir folder_{test::TempDir::kMemory};
  std::string text_;
};

// Round figures: a MiB takes 1 ms in the first tier, 4 ms in the second, and 2 + 10 ms in the backing
// directory.
inline Setup RoundSetup(uint64_t ram_mebibytes, uint64_t disk_mebibytes = 0) {
  Setup setup;
  setup.tiers.push_back({"ram", {{ram_mebibytes * kMiB, {.speed = {0, 1000.0 * kMiB}}}}});
  if (disk_mebibytes != 0)
    setup.tiers.push_back({"disk", {{disk_mebibytes * kMiB, {.speed = {0, 250.0 * kMiB}}}}});
  setup.hardware.backing.speed = {2e-3, 100.0 * kMiB};
  setup.placement.prefetch = false;
  return setup;
}

inline Setup Evicting(std::string_view name, Setup setup) {
  const auto all = placement::AllEvictions();
  setup.optimal = name == "optimal";
  if (!setup.optimal)
    setup.placement.eviction = std::ranges::find(all, name, &placement::Eviction::name) - all.begin();
  return setup;
}

}  // namespace tierfs::simulator

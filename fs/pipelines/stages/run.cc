#include "fs/pipelines/stages/run.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <ranges>

#include "fs/pipelines/stages/stage.h"

namespace tierfs::pipeline {
namespace {

struct StageKind {
  std::string_view name;
  MadeStage (*make)(const Setting& setting);
  std::string_view suffix;
};

constexpr auto kStageKinds = std::to_array<StageKind>({
    {"gzip", MakeGzip, ".gz"},
    {"zstd", MakeZstd, ".zst"},
    {"lz4", MakeLz4, ".lz4"},
    {"sort", MakeSort, ".sorted"},
    {"filter", MakeFilter, ""},
    {"stats", MakeStats, ".stats.json"},
    {"checksum", MakeChecksum, ".sha256"},
    {"command", MakeCommand, ""},
});

Result<const StageKind*> KindOf(const StageSpec& spec) {
  const auto* kind = std::ranges::find(kStageKinds, spec.name, &StageKind::name);
  if (kind != kStageKinds.end()) return kind;
  return Explained(
      EINVAL, fmt::format("unknown stage \"{}\"; use one of {}", spec.name, fmt::join(StageNames(), ", ")));
}

// Comes after the last stage.
class Outlet final : public Stage {
 public:
  explicit Outlet(Context& context) : context_(context) {}

  Result<> Write(Bytes data) override {
    return context_.OffTheClock([&](Host& host) { return host.Write(data); });
  }
  Result<> Finish() override { return {}; }

 private:
  Context& context_;
};

Result<> Feed(Context& context, Stage& first) {
  for (;;) {
    Bytes data = TRY(context.OffTheClock([](Host& host) { return host.Read(); }));
    if (data.empty()) return {};
    while (!data.empty()) {
      const Bytes slice = data.first(std::min(data.size(), kSliceBytes));
      TRY(context.Pace());
      TRY(first.Write(slice));
      data = data.subspan(slice.size());
    }
  }
}

}  // namespace

Result<> Run(const Recipe& recipe, const Input& input, Host& host) {
  Context context(recipe, input, &host);
  TRY(context.Pace());
  std::vector<std::unique_ptr<Stage>> last_first;
  last_first.push_back(std::make_unique<Outlet>(context));
  for (const StageSpec& spec : std::views::reverse(recipe.stages)) {
    const StageKind* kind = TRY(KindOf(spec));
    last_first.push_back(TRY(kind->make({spec, context, *last_first.back()})));
  }
  TRY(Feed(context, *last_first.back()));
  for (; !last_first.empty(); last_first.pop_back()) TRY(last_first.back()->Finish());
  return {};
}

std::vector<std::string_view> StageNames() {
  std::vector<std::string_view> names(kStageKinds.size());
  std::ranges::transform(kStageKinds, names.begin(), &StageKind::name);
  return names;
}

Result<> CheckStage(const StageSpec& spec) {
  const Recipe recipe;
  const Input input;
  Context context(recipe, input, nullptr);
  Outlet outlet(context);
  const StageKind* kind = TRY(KindOf(spec));
  TRY(kind->make({spec, context, outlet}));
  return {};
}

std::string SuffixOf(const StageSpec& spec) {
  const Result<const StageKind*> kind = KindOf(spec);
  if (!kind) return {};
  if ((*kind)->make == MakeChecksum && !spec.values.empty()) return "." + spec.values.front();
  return std::string((*kind)->suffix);
}

}  // namespace tierfs::pipeline

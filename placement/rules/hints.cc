#include "placement/rules/hints.h"

#include <algorithm>
#include <array>

#include "base/units.h"

namespace tierfs::placement {
namespace {

// In the order of the enums.
constexpr auto kHintKeys =
    std::to_array<std::string_view>({"tierfs.mode", "tierfs.tier", "tierfs.lifetime", "tierfs.pin"});
constexpr auto kHintedModes = std::to_array<std::string_view>({"async", "sync", "scratch", "bypass"});

template <typename Enum>
std::optional<Enum> EnumAmong(const auto& names, std::string_view name) {
  const auto found = std::ranges::find(names, name);
  return found == names.end() ? std::nullopt : std::optional(static_cast<Enum>(found - names.begin()));
}

metad::Inode* ParentOf(metad::Txn& txn, const metad::Inode& directory) {
  return directory.names.empty() ? nullptr : txn.Find(directory.names.front().parent);
}

// It is remembered, so that a new file costs the same at any depth.
const metad::Inode* NearestHinted(metad::Txn& txn, metad::Inode* directory) {
  if (directory == nullptr) return nullptr;
  const auto has_hint = [](const metad::Inode& inode) {
    return std::ranges::any_of(kHintKeys, [&](std::string_view key) { return inode.xattrs.contains(key); });
  };
  const metad::Inode* at = directory;
  while (at != nullptr && at->hinted_at != txn.lineage() && !has_hint(*at)) at = ParentOf(txn, *at);
  if (at != nullptr && !has_hint(*at)) at = at->hinted == metad::kNoFile ? nullptr : txn.Find(at->hinted);
  directory->hinted = at == nullptr ? metad::kNoFile : at->id;
  directory->hinted_at = txn.lineage();
  return at;
}

}  // namespace

std::optional<Hint> HintNamed(std::string_view name) {
  return EnumAmong<Hint>(kHintKeys, "tierfs." + std::string(name));
}

std::optional<Mode> ModeNamed(std::string_view name) { return EnumAmong<Mode>(kHintedModes, name); }

std::string_view ModeName(Mode mode) { return kHintedModes.at(static_cast<size_t>(mode)); }

std::string_view KeyOfHint(Hint hint) { return kHintKeys.at(static_cast<size_t>(hint)); }

const std::string* HintOf(const metad::Inode& inode, Hint hint) {
  const auto found = inode.xattrs.find(KeyOfHint(hint));
  return found != inode.xattrs.end() && found->second.value ? &*found->second.value : nullptr;
}

const std::string* HintFrom(metad::Txn& txn, metad::FileId directory, Hint hint) {
  for (const metad::Inode* at = NearestHinted(txn, txn.Find(directory)); at != nullptr;
       at = NearestHinted(txn, ParentOf(txn, *at))) {
    if (const std::string* value = HintOf(*at, hint)) return value;
  }
  return nullptr;
}

// It stays dirty, so that no look at the backing file forgets it. One that is removed keeps its entry, so
// that a rewritten file does not take it back from its old contents.
void SetHint(metad::Txn& txn, metad::Inode& inode, Hint hint, std::optional<std::string> value) {
  if (!value && HintOf(inode, hint) == nullptr) return;
  txn.Edit(inode).xattrs[std::string(KeyOfHint(hint))] = {std::move(value), true};
  if (inode.is_dir()) txn.NoteLineageChange();
}

void InheritHints(metad::Txn& txn, metad::Inode& file, metad::FileId directory) {
  for (const Hint hint : {Hint::kMode, Hint::kTier, Hint::kLifetime, Hint::kPin}) {
    const std::string* value = HintFrom(txn, directory, hint);
    if (value != nullptr && (hint != Hint::kMode || ModeNamed(*value) != Mode::kScratch))
      SetHint(txn, file, hint, *value);
  }
}

void ApplyHints(const metad::Inode& file, const Rules& rules, FilePolicy& file_policy) {
  if (file.xattrs.empty() || !file.is_file()) return;
  if (const std::string* mode = HintOf(file, Hint::kMode))
    file_policy.mode = ModeNamed(*mode).value_or(file_policy.mode);
  if (const std::string* name = HintOf(file, Hint::kTier)) {
    if (const Result<uint8_t> tier = rules.TierNamed(*name)) file_policy.tier = *tier;
  }
  if (const std::string* name = HintOf(file, Hint::kPin)) {
    if (const Result<uint8_t> tier = rules.TierNamed(*name)) file_policy.pin = *tier;
  }
  if (const std::string* time = HintOf(file, Hint::kLifetime)) {
    if (const Result<Duration> lifetime = ParseDuration(*time)) file_policy.lifetime = *lifetime;
  }
}

}  // namespace tierfs::placement

#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "metad/namespace/namespace.h"
#include "placement/rules/rules.h"

// What the user has said of one file, or of the new files below one directory. Hints beat rules. They are
// text, kept among the inode's xattrs under names that no program and no backing directory can give one.
namespace tierfs::placement {

enum class Hint : uint8_t { kMode, kTier, kLifetime, kPin };

std::optional<Hint> HintNamed(std::string_view name);
std::optional<Mode> ModeNamed(std::string_view name);
std::string_view ModeName(Mode mode);

// The name of the xattr that holds it.
std::string_view KeyOfHint(Hint hint);
// Such an xattr is never listed and never lands.
inline bool IsStoredHint(std::string_view xattr) { return xattr.starts_with("tierfs."); }

// The inode's own. Null if it has none.
const std::string* HintOf(const metad::Inode& inode, Hint hint);
// That of the directory, or of the nearest above it that has one.
const std::string* HintFrom(metad::Txn& txn, metad::FileId directory, Hint hint);
// No value removes it.
void SetHint(metad::Txn& txn, metad::Inode& inode, Hint hint, std::optional<std::string> value);

// Gives a new file the hints of the directories above it. Scratch is left out: that goes with the file's
// name, so that it lands when it is moved away.
void InheritHints(metad::Txn& txn, metad::Inode& file, metad::FileId directory);
// A hint that names a tier which the mount no longer has is passed over.
void ApplyHints(const metad::Inode& file, const Rules& rules, FilePolicy& file_policy);

}  // namespace tierfs::placement

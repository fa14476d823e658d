#pragma once

#include "placement/cache/buffer.h"
#include "placement/cache/organizer.h"
#include "placement/rules/rules.h"
#include "placement/rules/settings.h"

namespace tierfs::placement {

// Applies the rules and hints to files.
class FilePolicies {
 public:
  FilePolicies(const Settings& settings, const Rules& rules, Buffer& buffer, Organizer& organizer)
      : settings_(settings), rules_(rules), buffer_(buffer), organizer_(organizer) {}

  // How the inode is handled, by its first name. An inode that is not scratch is never told to be.
  FilePolicy For(Txn& txn, const Inode& inode, std::vector<std::string>* rules_applied = nullptr) const;
  // Where its bytes go accordingly. Needs the layout's lock, and leaves saving it to the caller.
  void Apply(const FilePolicy& file_policy, Layout& layout);
  void SetTrigger(Txn& txn, Inode& inode, const FilePolicy& file_policy) const;

  [[nodiscard]] const Settings& settings() const { return settings_; }
  [[nodiscard]] const Rules& rules() const { return rules_; }

 private:
  const Settings& settings_;
  const Rules& rules_;
  Buffer& buffer_;
  Organizer& organizer_;
};

}  // namespace tierfs::placement

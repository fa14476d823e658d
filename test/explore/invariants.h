#pragma once

#include <map>
#include <set>

#include "metad/namespace/namespace.h"
#include "test/explore/journal.h"

namespace tierfs::test {

// Checks, at the end of each transaction, every inode that it has changed against its directory entries.
class Invariants final : public metad::TxnAuditor {
 public:
  explicit Invariants(Journal& journal) : journal_(journal) {}

  void NoteEdit(const metad::Txn& txn, metad::FileId id) override { edited_[&txn].insert(id); }
  void AtEnd(metad::Txn& txn) override;

 private:
  Journal& journal_;
  std::map<const metad::Txn*, std::set<metad::FileId>> edited_;
};

}  // namespace tierfs::test

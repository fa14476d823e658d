#include "cluster/metadata/orphans.h"

#include <fcntl.h>
#include <unistd.h>

#include <map>

#include "base/text.h"
#include "fs/admin/tree_walk.h"
#include "placement/recovery/reconciler.h"

namespace tierfs::cluster {
namespace {

using metad::Receipt;

// What the receipts of a file's last era say.
struct Orphan {
  Receipt last;
  bool complete = false;  // They tell its whole history, up to a close.
  Extents extents;
};

Orphan Replay(std::vector<Receipt> receipts) {
  const uint64_t era = std::ranges::max(receipts, {}, &Receipt::era).era;
  std::erase_if(receipts, [&](const Receipt& receipt) { return receipt.era != era; });
  std::ranges::sort(receipts, {},
                    [](const Receipt& receipt) { return std::pair(receipt.number, receipt.mtime); });
  Orphan orphan{.last = receipts.back(), .complete = receipts.back().whole};
  metad::ExtentMap extents;
  for (uint64_t number = 0; const Receipt& receipt : receipts) {
    orphan.complete = orphan.complete && receipt.number == ++number;
    for (const Extent& extent : receipt.extents) extents.Put(extent);
  }
  orphan.extents = extents.All();
  return orphan;
}

class Adoption {
 public:
  Adoption(const AdoptionParts& parts, std::span<const Rank> vanished) : parts_(parts), vanished_(vanished) {}

  Result<> Consider(const Orphan& orphan) {
    const Receipt& last = orphan.last;
    const Surveyed held = TRY(parts_.tiers.Survey(orphan.extents));
    const bool had_vanished_bytes = std::ranges::any_of(orphan.extents, [&](const Extent& extent) {
      return std::ranges::count(vanished_, extent.rank) != 0;
    });
    // It was removed, or has landed and left the tiers.
    if (held.held_bytes == 0 && !had_vanished_bytes) return {};
    const Result<fs::Entry> there = fs::Resolve(parts_.files, last.path);
    if (there) {
      const Timestamp mtime = Timestamp::From(there->attr.st_mtim);
      const bool same = static_cast<uint64_t>(there->attr.st_size) == last.size && mtime == last.mtime;
      if (same || (held.dirty_bytes == 0 && mtime.seconds >= last.mtime.seconds)) return {};
    }
    return Enter(orphan, orphan.complete && held.missing.empty());
  }

 private:
  Result<InodeId> MakeParents(std::span<const std::string_view> names) {
    InodeId parent = fs::kRootInode;
    for (const std::string_view name : names) {
      Result<fs::Entry> entry = parts_.files.Lookup(parent, std::string(name));
      if (entry.code() == ENOENT)
        entry = parts_.files.Make(me_, parent, std::string(name), S_IFDIR | S_IRWXU);
      // Something else has its name now, so what was below it goes beside it.
      if (S_ISDIR(TRY(entry).attr.st_mode)) parent = entry->inode;
    }
    return parent;
  }

  Result<> Enter(const Orphan& orphan, bool whole) {
    const Receipt& last = orphan.last;
    const std::vector<std::string_view> names = Split(last.path, '/');
    metad::Link link{TRY(MakeParents(std::span(names).first(names.size() - 1))), std::string(names.back())};
    // Whether that file is older or newer than this one is no longer known.
    while (parts_.files.Lookup(link.parent, link.name)) {
      metad::Txn txn(parts_.names);
      link = placement::Reconciler::Beside(txn, {link.parent, std::string(names.back())}, ".tierfs-conflict");
    }
    const fs::Opened opened =
        TRY(parts_.files.Create(me_, link.parent, link.name, last.mode, O_WRONLY | O_EXCL));
    {
      metad::Layout& layout = *opened.file->layout;
      const metad::LayoutLock lock(layout.mutex);
      parts_.buffer.Resize(layout, last.size);
      for (const Extent& extent : whole ? orphan.extents : Extents())
        placement::Buffer::Attach(layout, extent);
      if (!whole) layout.lost.Add({0, last.size});
      metad::Txn txn(parts_.names);
      metad::Inode& inode = *txn.Find(layout.id);
      parts_.changes.NoteContents(txn, inode, layout, false);
      inode.attrs.mtime = last.mtime;
      if (whole && link.name != names.back())
        txn.AddNotice(
            {last.path, "conflict: another file has its name, so it is kept as " + txn.PathOf(link)});
      parts_.hierarchy.Save(layout, txn);
    }
    Result<> flushed = parts_.files.Flush(*opened.file);
    parts_.files.Release(opened.file);
    return flushed;
  }

  const AdoptionParts& parts_;
  std::span<const Rank> vanished_;
  const fs::Caller me_{.uid = geteuid(), .gid = getegid()};
};

}  // namespace

Result<> AdoptOrphans(RpcEndpoint& rpc, const AdoptionParts& parts, std::span<const Rank> vanished) {
  std::map<FileId, std::vector<Receipt>> by_file;
  for (const std::vector<std::string>& inode : TRY(CallAll(rpc, kReceipts))) {
    for (const std::string& text : inode) {
      Receipt receipt = TRY(metad::Decode<Receipt>(text));
      by_file[receipt.file].push_back(std::move(receipt));
    }
  }
  Adoption adoption(parts, vanished);
  // The newest first, since it has the better claim to a name that was used again.
  for (auto file = by_file.rbegin(); file != by_file.rend(); ++file)
    TRY(adoption.Consider(Replay(std::move(file->second))));
  metad::Txn(parts.names)
      .AddNotice({".",
                  "rank 0's state is gone. Files are as they were when another node last closed them. Later "
                  "changes that had not landed, empty files, and files that only rank 0 wrote, are lost and "
                  "cannot be named"});
  return parts.names.store().Sync();
}

}  // namespace tierfs::cluster

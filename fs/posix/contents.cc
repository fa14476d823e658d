#include <fcntl.h>

#include "base/log.h"
#include "fs/core.h"

namespace tierfs::fs {
namespace {

constexpr uint64_t kLargestFileBytes = uint64_t{1} << 62;

Result<> CheckExtent(uint64_t offset, uint64_t size) {
  return offset > kLargestFileBytes || size > kLargestFileBytes - offset ? Error{EFBIG} : Result<>();
}

// Until it lands this is an estimate. It is zero only for a file with no data, which tar counts on.
void ShrinkAllocation(Inode& inode, const Layout& layout, uint64_t freed_bytes) {
  uint64_t& allocated = inode.attrs.allocated_bytes;
  allocated = std::min(allocated - std::min(allocated, freed_bytes), layout.size);
  if (!layout.dirty_segments.empty() || layout.base_size > layout.holes.bytes())
    allocated = std::max<uint64_t>(allocated, 1);
}

// Whoever found the damage, the status must list it by the time that a program has met it.
void ReportIfLost(placement::Engine& engine, Layout& layout) {
  const LayoutLock lock(layout.mutex);
  Txn txn(engine.names);
  const Inode* inode = txn.Find(layout.id);
  if (inode != nullptr && !inode->removed() && !layout.lost.empty()) engine.backlog.NoteLost(*inode);
}

// A local disk is about as fast as the job writes. If it starts on a large file now, the job need never wait.
bool ShouldLandEarly(const placement::Engine& engine, const Inode& inode, const Layout& layout) {
  constexpr size_t kLeastSegments = 32;
  return layout.dirty_segments.size() >= kLeastSegments && engine.tree.local() && !inode.stays() &&
         engine.allocator.pressure() == placement::Pressure::kFilling;
}

// Writes as much as belongs to one segment.
Result<size_t> WriteSome(Core& core, OpenFile& file, uint64_t offset, Bytes data, Instant began) {
  placement::Engine& engine = core.engine;
  Layout& layout = *file.layout;
  const LayoutLock lock(layout.mutex);
  const uint64_t old_size = layout.size;
  const placement::Buffer::Written written = TRY(engine.buffer.Write(layout, offset, data));
  TRY(core.NoteWritten(
      file, {.offset = offset, .old_size = old_size, .new_bytes = written.new_bytes, .began = began}));
  return written.bytes;
}

// Counts in `done` how far it gets.
Result<> StoreBytes(Core& core, OpenFile& file, uint64_t offset, Bytes data, size_t& done) {
  const Instant began = Clock::Now();
  const auto write_some = [&]() -> Result<> {
    done += TRY(WriteSome(core, file, offset + done, data.subspan(done), began));
    return {};
  };
  Result<> written;
  while (written && done < data.size()) {
    written = write_some();
    if (written.code() == ENOSPC) written = core.engine.allocator.Await(write_some);
    core.engine.packer.KeepUp();
  }
  core.NoteGrowth(file, done);
  return written;
}

// A mapping has taken these bytes from its program, and the kernel will not offer them again. The file must
// not pass for whole without them.
void Lose(Core& core, Layout& layout, metad::Range range) {
  {
    const LayoutLock lock(layout.mutex);
    core.engine.buffer.Resize(layout, std::max(layout.size, range.end));
    layout.lost.Add(range);
    ++layout.reshapes;  // A landing that is under way must not go on to give it its name.
    Txn txn(core.engine.names);
    if (Inode* inode = txn.Find(layout.id)) core.NoteContents(txn, *inode, layout, false);
    core.engine.hierarchy.Save(layout, txn);
  }
  ReportIfLost(core.engine, layout);
  LogIfFailed(core.engine.store.Commit());
}

trace::Recorder::Row BeginRow(const OpenFile& file, trace::Access::Op op, uint64_t offset) {
  trace::Recorder::Row row = file.traced;
  row.start = Clock::Now();
  row.op = op;
  row.offset = offset;
  return row;
}

Result<bool> ReadAndRecord(Core& core, const OpenFile& file, Layout& layout, metad::Range range,
                           const FileSystem::ReadSink& sink) {
  trace::Recorder::Row row = BeginRow(file, trace::Access::Op::kRead, range.begin);
  const auto timed_sink = [&](std::span<const iovec> pieces) {
    for (const iovec& piece : pieces) row.size += piece.iov_len;
    // The answer may wake the caller, whose next request must not seem to overlap this one.
    row.end = Clock::Now();
    sink(pieces);
  };
  Result<bool> read = core.reader.Read(layout, range, timed_sink);
  if (row.size > 0) core.recorder->Add(std::move(row));
  return read;
}

Result<size_t> WriteAll(Core& core, OpenFile& file, uint64_t offset, Bytes data, bool from_cache) {
  if (!from_cache) TRY(core.engine.store.CheckRoom());
  const bool bypasses = file.file_policy.mode == placement::Mode::kBypass && !data.empty();
  const Result<bool> passed = bypasses ? core.WriteAround(*file.layout, offset, data) : false;
  if (passed && *passed) return data.size();
  size_t done = 0;
  const Result<> stored = passed ? StoreBytes(core, file, offset, data, done) : passed.error();
  if (!stored && from_cache) {
    Lose(core, *file.layout, {offset + done, offset + data.size()});
    // Of a failed write-back, the kernel passes on no other cause.
    return stored.code() == EDQUOT ? Error{ENOSPC, stored.error().Message()} : stored.error();
  }
  if (!stored && done == 0) return stored.error();
  if (file.file_policy.writes_through()) TRY(core.LandWrite(*file.layout));
  return done;
}

}  // namespace

void Core::NoteContents(Txn& txn, Inode& inode, const Layout& layout, bool set_times) {
  inode.attrs.size = layout.size;
  if (set_times) inode.attrs.mtime = inode.attrs.ctime = Timestamp::Now();
  if (!inode.scratch || pipelines.Owes(inode.id)) inode.Note(FileEvent::kWritten);
  if (inode.writers == 0) pipelines.NoteChange(txn, inode);
  // A change from outside took its name while it was open, and now there are two versions to keep.
  if (inode.names.empty() && inode.former && !inode.in_backing()) engine.reconciler.Revive(txn, inode);
  engine.lifecycle.Change(txn, inode, metad::kData | metad::kTimes);
}

Result<> Core::NoteWritten(const OpenFile& file, const Write& write) {
  Layout& layout = *file.layout;
  Txn txn(engine.names);
  Inode* inode = TRY(txn.Get(file.inode));
  const uint64_t most = inode->attrs.allocated_bytes + write.new_bytes;
  inode->attrs.allocated_bytes = std::min(most, std::max(layout.size, write.old_size));
  inode->writing.Note(write.offset == write.old_size, write.began, Clock::Now());
  NoteContents(txn, *inode, layout, !write.at);
  // Later writes to other ranges may have come first.
  if (write.at) {
    const bool is_last_write = inode->attrs.mtime == inode->attrs.ctime;
    inode->attrs.mtime = is_last_write ? std::max(inode->attrs.mtime, *write.at) : *write.at;
    inode->attrs.ctime = std::max(inode->attrs.ctime, *write.at);
  }
  if (ShouldLandEarly(engine, *inode, layout)) engine.backlog.CutPeriodShort(inode->id);
  if (!layout.retired.empty()) engine.hierarchy.Save(layout, txn);
  write_saver.Note(file.layout);
  return {};
}

void Core::NoteGrowth(const OpenFile& file, uint64_t bytes) {
  engine.organizer.NoteGrowth(placement::PolicyAt(file.file_policy.policy).frees_room_between_bursts ? bytes
                                                                                                     : 0);
}

Result<> Core::Truncate(Layout& layout, uint64_t size) {
  TRY(CheckExtent(size, 0));
  bool follows_synced = false;
  {
    Txn txn(engine.names);
    const Inode* inode = TRY(Current(txn, layout.id));
    if (!inode->is_file()) return Error{inode->is_dir() ? EISDIR : EINVAL};
    const Inode* older = txn.Find(inode->retained_version);
    follows_synced = older != nullptr && older->retained && older->progress == Progress::kSynced &&
                     inode->progress != Progress::kWriting;
  }
  const uint64_t old_size = layout.size;
  const bool empties = size == 0 && old_size > 0;
  // Only one earlier version is kept. These contents can take over from fsynced ones only by being as
  // durable.
  const bool takes_over = empties && follows_synced && tiers_can_sync && engine.buffer.MakeDurable(layout);
  if (takes_over) layout.synced_size = layout.size;
  // This may read a disk tier, so it is done before the Txn.
  if (!empties && size != old_size) engine.buffer.Resize(layout, size);

  {
    Txn txn(engine.names);
    Inode* inode = TRY(txn.Get(layout.id));
    if (takes_over) inode->Note(FileEvent::kDeclaredWhole);
    using OldContents = placement::Lifecycle::OldContents;
    const OldContents held_until_saved =
        empties ? engine.lifecycle.Empty(txn, *inode, layout) : OldContents();
    if (size == old_size) {
      inode->attrs.mtime = inode->attrs.ctime = Timestamp::Now();
      engine.lifecycle.Change(txn, *inode, metad::kTimes);
      return {};
    }
    if (!empties) inode->writing.only_appends = false;
    ShrinkAllocation(*inode, layout, 0);
    NoteContents(txn, *inode, layout, true);
    if (inode->writers == 0) {
      inode->Note(FileEvent::kLastWriterGone);
      engine.lifecycle.Deliver(txn, *inode);
      engine.lifecycle.Supersede(txn, *inode);
    }
    engine.hierarchy.Save(layout, txn);
  }
  // Bytes that were cut off may be written again, and the old record must not be there to see it.
  return size < old_size ? engine.store.CommitChange() : Result<>();
}

Result<> CoreFileSystem::Read(OpenFile& file, uint64_t offset, size_t size, const ReadSink& sink) {
  core_.engine.activity.Note(size);
  // A lease further on may have made the file longer.
  core_.lending.Collect(file.inode, metad::Range::From(offset));
  // Once the sink has answered, the file may be released.
  const metad::LayoutPtr layout = file.layout;
  const uint64_t begin = std::min(offset, kLargestFileBytes);
  const metad::Range range{begin, begin + size};
  core_.prefetching.NoteRead(file, range);
  const Result<bool> read = core_.recorder == nullptr ? core_.reader.Read(*layout, range, sink)
                                                      : ReadAndRecord(core_, file, *layout, range, sink);
  if (read.code() == EIO) ReportIfLost(core_.engine, *layout);
  core_.prefetching.NoteOutcome(layout->id, TRY(read));
  return {};
}

Result<size_t> CoreFileSystem::Write(OpenFile& file, uint64_t offset, Bytes data, bool from_cache) {
  if (!file.writes) return Error{EBADF};
  TRY(CheckExtent(offset, data.size()));
  core_.engine.activity.Note(data.size());
  core_.lending.Collect(file.inode, {offset, offset + data.size()});
  if (file.subject.backed) core_.prefetching.NoteWrite(file.inode, {offset, offset + data.size()});
  if (core_.recorder == nullptr) return WriteAll(core_, file, offset, data, from_cache);

  trace::Recorder::Row row = BeginRow(file, trace::Access::Op::kWrite, offset);
  const size_t written = row.size = TRY(WriteAll(core_, file, offset, data, from_cache));
  row.end = Clock::Now();
  core_.recorder->Add(std::move(row));
  return written;
}

Result<> CoreFileSystem::Allocate(OpenFile& file, int mode, uint64_t offset, uint64_t size) {
  const bool keeps_size = (mode & FALLOC_FL_KEEP_SIZE) != 0;
  const int action = mode & ~FALLOC_FL_KEEP_SIZE;
  if (action != 0 && action != FALLOC_FL_ZERO_RANGE && (action != FALLOC_FL_PUNCH_HOLE || !keeps_size))
    return Error{EOPNOTSUPP};
  if (!file.writes) return Error{EBADF};
  if (size == 0) return Error{EINVAL};
  TRY(CheckExtent(offset, size));
  core_.lending.Collect(file.inode);

  placement::Engine& engine = core_.engine;
  TRY(engine.store.CheckRoom());
  Layout& layout = *file.layout;
  const LayoutLock lock(layout.mutex);
  const metad::Range range{offset, offset + size};
  const bool grows = !keeps_size && range.end > layout.size;
  const uint64_t punched = action != 0 ? range.Within({0, layout.size}).size() : 0;
  if (punched == 0 && !grows) return {};
  if (punched > 0) engine.buffer.Punch(layout, metad::RangeSet(range));
  if (grows) engine.buffer.Resize(layout, range.end);
  {
    Txn txn(engine.names);
    Inode* inode = TRY(txn.Get(file.inode));
    inode->writing.only_appends = false;
    ShrinkAllocation(*inode, layout, punched);
    core_.NoteContents(txn, *inode, layout, true);
    engine.hierarchy.Save(layout, txn);
  }
  return engine.store.CommitChange();
}

Result<uint64_t> CoreFileSystem::Seek(OpenFile& file, uint64_t offset, int whence) {
  if (whence != SEEK_DATA && whence != SEEK_HOLE) return Error{EINVAL};
  core_.lending.Collect(file.inode);
  return core_.reader.Seek(*file.layout, offset, whence);
}

}  // namespace tierfs::fs

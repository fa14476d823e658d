#pragma once

#include <deque>

#include "tools/simulator/flusher.h"
#include "tools/simulator/organizer.h"
#include "tools/simulator/prefetcher.h"

namespace tierfs::simulator {

// A mount that holds no bytes. Requests start at the agenda's present, and return when they end.
class Mount {
 public:
  // Its arguments outlive it. `devices` count into `report`.
  Mount(const Setup& setup, const Survey& survey, const placement::Rules& rules, Agenda& agenda,
        Devices& devices, Report& report);

  // mount.cc
  // `position` is the request's in the trace.
  Instant Serve(FileId id, const trace::Access& access, uint64_t position);
  // Runs the clock until all has landed, and completes the report.
  void Drain();

 private:
  // What has come of a read so far.
  struct Reading {
    Instant end;
    size_t slowest_tier = 0;
    bool missed = false;
    bool plain = true;
  };

  void Close(File& file, bool reading, bool writing);
  void NoteUse(const File& file, uint64_t index);
  // The segment, with a bucket whose window holds `range`. Null if there is no room.
  Segment* Accommodate(File& file, uint64_t index, Range range, bool dirty, Instant& at);

  // mount_reads.cc
  void Read(File& file, Range range, uint32_t thread, Reading& reading);
  void ReadHeld(Segment& segment, Range range, Instant start, Reading& reading);
  void ReadMissing(File& file, uint64_t index, const RangeSet& missing, Instant start, Reading& reading);

  // mount_writes.cc
  Instant Write(File& file, Range range);
  bool Put(File& file, uint64_t index, Range range, Instant& at);
  bool ClearAndPut(File& file, uint64_t index, Range range, Instant& at);

  Agenda& agenda_;
  Devices& devices_;
  Report& report_;
  std::deque<File> files_;
  std::optional<Oracle> oracle_;
  placement::Activity activity_;
  placement::Traffic traffic_;
  Hierarchy hierarchy_;
  Allocator allocator_;
  Flusher flusher_;
  Organizer organizer_;
  Prefetcher prefetcher_;
};

}  // namespace tierfs::simulator

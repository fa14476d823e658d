#pragma once

#include "fs/admin/data_service.h"
#include "fs/admin/errands.h"
#include "fs/client/client.h"
#include "fs/client/layout_data.h"
#include "fs/lending/local_lendable.h"
#include "fs/pipelines/pipelines.h"
#include "fs/posix/local_metadata.h"
#include "fs/steering/volume_files.h"
#include "fs/volume.h"
#include "placement/engine.h"
#include "prefetch/announcer.h"
#include "prefetch/prefetcher.h"

namespace tierfs::fs {

// Assembles and owns the parts of a volume's file system. It is for those who assemble more: a class that
// does the work takes the parts that it uses.
struct Core {
  // `trace` may be null.
  Core(placement::Engine& parts, const VolumeOptions& options, bool has_durable_tier, trace::Recorder* trace)
      : engine(parts),
        recorder(trace),
        tiers_can_sync(has_durable_tier),
        watcher(parts.names, parts.tree, parts.reconciler, kernel, options.watch_backing),
        self_copies({parts.names, parts.hierarchy, parts.tree, parts.reconciler, parts.versions,
                     parts.policies, parts.bases, parts.reader},
                    options) {}

  placement::Engine& engine;
  trace::Recorder* const recorder;
  const bool tiers_can_sync;
  DataService* data = nullptr;  // For assemblers, once the volume is open.
  KernelLink kernel;
  FileEvents events;
  OpenFiles open_files;

  Watcher watcher;
  Beliefs beliefs{engine.settings, engine.rules, watcher};
  Listings listings{engine.settings, engine.names, engine.tree, beliefs, watcher};
  Explorer explorer{{engine.settings, engine.names, engine.reconciler, kernel, beliefs, listings, watcher}};
  WaitingReaders waiting_readers{
      {engine.names, engine.hierarchy, engine.tree, engine.buffer, engine.lifecycle, explorer, open_files}};
  WriteAccess write_access{engine.names, engine.tree, engine.lifecycle, beliefs};
  SelfCopies self_copies;
  Scratch scratch{{engine.names, engine.layouts, engine.hierarchy, engine.backlog, engine.lifecycle,
                   engine.policies, kernel, write_access},
                  events};

  // These only hold on to one another.
  Entries entries{{engine.settings, engine.tree, beliefs, explorer, self_copies, scratch}};
  Changes changes{{engine.store, engine.names, engine.hierarchy, engine.tree, engine.backlog,
                   engine.allocator, engine.buffer, engine.reconciler, engine.versions, engine.lifecycle,
                   events, write_saver}};
  Naming naming{{engine.store, engine.names, engine.activity, engine.tree, engine.versions, engine.lifecycle,
                 engine.policies, metadata, beliefs, explorer, write_access, self_copies, scratch, events,
                 entries, lending}};
  Removals removals{{engine.store, engine.names, engine.activity, engine.reconciler, engine.lifecycle,
                     metadata, kernel, explorer, write_access, self_copies, events, lending, naming}};
  AttributeOps attributes{{engine.settings, engine.store, engine.names, engine.activity, engine.hierarchy,
                           engine.tree, engine.lifecycle, explorer, write_access, entries, changes, lending,
                           waiting_readers}};
  XattrOps xattrs{{engine.store, engine.names, engine.tree, engine.lifecycle, write_access, steering}};
  Lister lister{{engine.names, engine.reconciler, beliefs, listings, explorer, prefetching}};
  Opens opens{{engine.store,    engine.names,  engine.layouts,  engine.activity,  engine.hierarchy,
               engine.backlog,  engine.buffer, engine.versions, engine.lifecycle, engine.organizer,
               engine.policies, engine.writer, metadata,        kernel,           explorer,
               write_access,    self_copies,   events,          open_files,       write_saver,
               entries,         changes,       prefetching,     lending,          naming},
              recorder != nullptr};
  Syncs syncs{{engine.settings, engine.store, engine.names, engine.hierarchy, engine.drains, engine.buffer,
               engine.versions, engine.lifecycle, engine.policies, metadata, lending},
              tiers_can_sync};
  WriteThrough write_through{{engine.settings, engine.names, engine.hierarchy, engine.drains,
                              engine.lifecycle, open_files, changes, syncs}};
  LayoutData layout_data{{engine.store, engine.names, engine.activity, engine.hierarchy, engine.backlog,
                          engine.buffer, engine.reader, changes, prefetching, write_through}};
  LocalMetadata metadata{
      {naming, removals, attributes, xattrs, lister, opens, syncs, changes, engine.reader}};
  Client client{metadata, layout_data, engine.writer, engine.store, lending, recorder};
  Pins pins{
      {engine.names, engine.layouts, engine.hierarchy, engine.allocator, engine.buffer, engine.policies}};
  Errands errands{{engine.layouts, engine.hierarchy, engine.tree, engine.organizer, engine.loader, pins,
                   prefetcher, lending},
                  recorder};
  VolumeFiles files_ahead{engine.names, engine.policies, listings, explorer, opens};

  // Last, since their threads use the rest.
  WriteSaver write_saver{engine.hierarchy, engine.names};
  prefetch::Prefetcher prefetcher{engine.settings,   engine.hierarchy, engine.layouts,
                                  engine.tree.speed, engine.loader,    files_ahead};
  prefetch::Announcer announcer{engine.hierarchy, engine.layouts, engine.tree.speed, engine.loader,
                                [this](InodeId file) { return opens.CurrentLayout(file); }};
  Prefetching prefetching{engine.hierarchy, watcher, prefetcher, announcer};
  Pipelines pipelines{{engine.settings, engine.names, engine.hierarchy, engine.tree, engine.backlog,
                       engine.drains, engine.lifecycle, kernel, explorer, scratch, events, changes, naming}};
  Lending lending{engine.hierarchy,
                  engine.allocator,
                  engine.buffer,
                  engine.packer,
                  engine.activity,
                  recorder != nullptr,
                  [this](OpenFile& file) {
                    return std::make_unique<LocalLendable>(engine.names, engine.writer, changes, prefetching,
                                                           file);
                  }};
  Steering steering{
      {engine.names, engine.hierarchy, engine.backlog, engine.policies, write_access, scratch, syncs, pins}};
};

}  // namespace tierfs::fs

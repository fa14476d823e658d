#pragma once

#include "cli/daemon/closer.h"

namespace tierfs::cli {

// Answers the commands, in the daemon that has the names. Safe for concurrent use.
class Admin {
 public:
  Admin(fs::Volume& volume, Daemons& daemons, uint32_t nodes)
      : daemons_(daemons), volume_(volume), closer_(volume_, daemons, nodes) {}

  // A DaemonStatus in the answer has only the volume's.
  void Answer(const Request& request, const Asker& asker);

  SharedVolume& volume() { return volume_; }
  Closer& closer() { return closer_; }

 private:
  // These leave an error for the caller to send.
  Result<> Serve(const StatusRequest& request, const Asker& asker);
  Result<> Serve(const InsightRequest& request, const Asker& asker);
  Result<> Serve(const WhereRequest& request, const Asker& asker);
  Result<> Serve(const HeatRequest& request, const Asker& asker);
  Result<> Serve(const fs::StageRequest& request, const Asker& asker);
  Result<> Serve(const fs::FlushRequest& request, const Asker& asker);
  Result<> Serve(const UnmountRequest& request, const Asker& asker);

  Daemons& daemons_;
  SharedVolume volume_;
  Closer closer_;
};

}  // namespace tierfs::cli

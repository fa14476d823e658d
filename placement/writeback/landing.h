#pragma once

#include "placement/writeback/data_landing.h"

namespace tierfs::placement {

// One job: takes an inode's data, attributes and names to the backing directory, in that order.
class Landing {
 public:
  Landing(Engine& engine, SharedSyncs& syncs, const Job& job)
      : engine_(engine), job_(job), data_(engine, syncs, job, plans_, steps_) {}

  Outcome Run();

 private:
  // What the job answers for. Whatever comes later is left to the next one.
  struct Brief {
    std::vector<Link> names;
    bool lands_contents = false;
    bool overdue = false;  // It has been written to for longer than an open file is waited for.
    bool gets_first_name = false;
    bool is_file = false;
    bool swaps = false;  // Scratch: only its data goes, to a hidden name.
    Stop still_open;     // Set if the file may not take its name yet.
  };

  Outcome AttemptAndRepair();
  Result<Outcome> Attempt();
  Result<std::optional<Brief>> Prepare();
  [[nodiscard]] bool HasLostItsPurpose(const Inode& retained) const;
  Stop StillOpen(Txn& txn, Inode& inode, bool overdue);
  Result<Outcome> Swap();
  Result<Stop> LandContents(const Brief& brief);
  // Takes the steps that `plan` chooses, until it chooses none.
  Result<Stop> Repeat(const std::function<Result<Stop>(Txn&, Inode&)>& plan);
  Result<Stop> AwaitBundle();
  Result<Stop> PlanEnd(Txn& txn, Inode& inode, const Brief& brief);
  Outcome Conclude();
  Result<bool> UnlockDirectories();

  Engine& engine_;
  const Job job_;
  NamePlans plans_{engine_, job_};
  Steps steps_{engine_, job_};
  AttributeLanding attributes_{engine_, job_.file, plans_, steps_};
  DataLanding data_;
  bool awaits_members_ = false;
};

}  // namespace tierfs::placement

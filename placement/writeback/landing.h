#pragma once

#include <optional>

#include "placement/engine.h"
#include "placement/writeback/shared_syncs.h"

namespace tierfs::placement {

class Transfer;
class WriteStream;

// One job: takes an inode's data, attributes and names to the backing directory, in that order.
//
// Each step there is chosen within a Txn and recorded as the inode's intent, which is synced before the step
// is taken. After a crash or an error, Resolve looks up how the step ended. EAGAIN means that the inode
// changed under the job, which starts again.
class Landing {
 public:
  Landing(Engine& engine, SharedSyncs& syncs, const Job& job) : engine_(engine), syncs_(syncs), job_(job) {}

  // landing.cc
  Outcome Run();
  // landing_steps.cc
  Result<> Resolve();

 private:
  // Empty: the job goes on.
  using Stop = std::optional<Outcome>;
  static Stop Blocked() { return Outcome{.kind = Outcome::Kind::kBlocked}; }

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

  // landing.cc
  Outcome AttemptAndRepair();
  Result<Outcome> Attempt();
  Result<Stop> LandContents(const Brief& brief);
  Result<Stop> AwaitBundle();
  Result<std::optional<Brief>> Prepare();
  [[nodiscard]] bool HasLostItsPurpose(const Inode& retained) const;
  Stop StillOpen(Txn& txn, Inode& inode, bool overdue);
  Result<Stop> PlanEnd(Txn& txn, Inode& inode, const Brief& brief);
  void EndRetention(Txn& txn, Inode& inode);
  Outcome Conclude();
  Result<bool> UnlockDirectories();

  // landing_data.cc
  Result<Stop> LandFile();
  // Lands `transfer`, and then each write that follows at once, while their writers wait.
  Result<> Stream(WriteStream& stream, Layout& layout, const tiers::BackingFile& file,
                  std::optional<Transfer>& transfer);
  Result<Outcome> Swap();

  Result<tiers::BackingFile> CreateFile(Layout& layout, const Link& backing_link);
  void AwaitNextSecond(const struct stat& attr);
  Result<tiers::BackingFile> OpenInPlace(const Link& backing_link);
  Result<> Salvage(Layout& layout, const tiers::BackingFile& target);
  Result<Stop> GiveUpLost(Layout& layout);

  // landing_attributes.cc
  struct AttrPlan {
    tiers::AttrUpdate update;
    metad::Attributes attrs;  // As they were when it was made.
    unsigned changes = 0;     // Those that it settles.
  };
  using AttrSetter = std::function<Result<>(const tiers::AttrUpdate&)>;
  Result<Stop> LandAttributes();
  Result<AttrPlan> SetAttributes(const struct stat& current, const AttrSetter& set);
  AttrPlan PlanAttributes(const Inode& inode, const struct stat& current) const;
  Result<> SetOneByOne(const AttrPlan& plan, const AttrSetter& set);
  void SettleAttributes(Txn& txn, Inode& inode, const AttrPlan& plan, const struct stat& landed);

  // landing_names.cc. A plan either opens an intent, or stops the job, or finds nothing to do.
  Result<Stop> Repeat(const std::function<Result<Stop>(Txn&, Inode&)>& plan);
  Stop PlanCreation(Txn& txn, Inode& inode);
  Result<Stop> PlanArrival(Txn& txn, Inode& inode, const Link& name);
  Stop PlanDeparture(Txn& txn, Inode& inode);
  static void PlanStepAside(Txn& txn, Inode& inode);
  Stop AwaitParent(Txn& txn, Inode& inode, FileId parent_id, bool staged);
  Stop AwaitEntry(Txn& txn, const Inode& inode, const Link& link);
  Stop AwaitAncestors(Txn& txn, const Inode& inode, FileId parent_id);
  Stop AwaitSuccessor(Txn& txn, const Inode& inode, const Inode& old);
  Stop AwaitTurn(Txn& txn, const Inode& inode, const Link& name);
  Link Shelter(Txn& txn, const Link& backing_link) const;

  // landing_steps.cc
  Result<Stop> Execute(const Intent& intent);
  Result<> Create(const Link& backing_link);
  Result<Stop> Move(const Intent& intent);
  Result<> Remove(const Link& backing_link);
  // EAGAIN, with the intent closed, unless what is at `backing_link` is still the inode `owner`.
  Result<struct stat> Verify(FileId owner, const Link& backing_link);
  Result<> Conclude(const Intent& intent, const std::optional<struct stat>& attr);
  void Complete(Txn& txn, Inode& inode, const std::optional<struct stat>& attr);
  void OweAttributes(Txn& txn, Inode& inode, const std::optional<struct stat>& made);
  void CloseIntent(Txn& txn, Inode& inode);
  void RenewValidator(Txn& txn, Inode& inode, const struct stat& attr) const;
  Result<> SyncDir(FileId directory);

  Engine& engine_;
  SharedSyncs& syncs_;
  Job job_;
  std::optional<mode_t> first_mode_;  // What the inode was created with, once this job has done that.
  bool awaits_members_ = false;
  std::optional<Link>
      just_written_;  // The hidden backing link that this job has filled, until its next step.
};

}  // namespace tierfs::placement

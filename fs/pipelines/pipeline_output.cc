#include <fmt/core.h>
#include <unistd.h>

#include "base/text.h"
#include "fs/pipelines/pipeline_run.h"
#include "fs/pipelines/stages/output_path.h"

namespace tierfs::fs {
namespace {

// Each further try follows a rename or removal of a directory on the way.
constexpr int kMostPlacings = 16;
constexpr mode_t kReadAndWrite = S_IRUSR | S_IWUSR | S_IRGRP | S_IWGRP | S_IROTH | S_IWOTH;

Error CannotMake(int code, const std::string& path, std::string_view cause) {
  return Explained(code, fmt::format("cannot make {}: {}", path, cause));
}

// The kernel checks nothing for us. A directory of our own is opened up when its entries land.
Result<> CheckMayLand(const placement::BackingTree& tree, const Inode& directory, const std::string& path) {
  if (tree.MayChange(directory)) return {};
  return CannotMake(EACCES, path, "a directory on the way is another user's, and closed to us");
}

}  // namespace

Result<> PipelineRun::Publish() {
  for (int tries = 0; tries < kMostPlacings; ++tries) {
    std::optional<Target> target;
    {
      Txn txn(parts_.names);
      target = TRY(FindTarget(txn));
    }
    if (!target) return {};
    const Result<metad::Link> link = MakeWayTo(*target);
    if (const int code = link.code(); code == ENOENT || code == ESTALE || code == EEXIST) continue;
    if (TRY(Place(*target, TRY(link))) != Placing::kAgain) return {};
  }
  return Explained(EAGAIN, "the directories on the way to its output keep changing");
}

Result<std::optional<PipelineRun::Target>> PipelineRun::FindTarget(Txn& txn) const {
  Target target{.input_path = InputPathOf(txn, mark_)};
  target.rest = target.path = TRY(pipeline::OutputPath(mark_.pipeline.recipe.output, target.input_path));
  const size_t directory_bytes = target.input_path.size() - mark_.name.name.size();
  if (!target.path.starts_with(std::string_view(target.input_path).substr(0, directory_bytes)))
    return std::optional(std::move(target));
  // From there, so that a directory that is being removed is not made again.
  const Inode* parent = txn.Find(mark_.name.parent);
  if (parent == nullptr || parent->removed()) return std::optional<Target>();
  target.base = parent->id;
  target.rest.erase(0, directory_bytes);
  return std::optional(std::move(target));
}

// Makes the directories that are missing, and learns what has the name now.
Result<metad::Link> PipelineRun::MakeWayTo(const Target& target) {
  const std::vector<std::string_view> names = Split(target.rest, '/');
  metad::Link link{target.base, std::string(names.front())};
  for (const std::string_view name : std::span(names).subspan(1)) {
    Result<Entry> entry = file_system_.Lookup(link.parent, link.name);
    if (entry.code() == ENOENT) {
      mode_t mode = S_IFDIR | S_IRWXU;
      {
        Txn txn(parts_.names);
        const Inode* parent = TRY(txn.Get(link.parent));
        TRY(CheckMayLand(parts_.tree, *parent, target.path));
        mode |= parent->attrs.mode & ACCESSPERMS & ~S_IWOTH;
      }
      entry = file_system_.Make(owner_, link.parent, link.name, mode);
      if (entry) TellKernel(link);
    }
    if (!entry) return CannotMake(entry.code(), target.path, entry.error().Message());
    // A symbolic link could lead out of the mount.
    if (!S_ISDIR(entry->attr.st_mode))
      return CannotMake(ENOTDIR, target.path, link.name + " is not a directory");
    link = {entry->inode, std::string(name)};
  }
  if (metad::Link::IsReserved(link.name)) return CannotMake(EINVAL, target.path, "the name is reserved");
  if (const Result<Entry> old = file_system_.Lookup(link.parent, link.name))
    parts_.explorer.Revalidate(old->inode);
  if (const Result<> learned = parts_.naming.PrepareToMake(link, S_IFREG); !learned)
    return CannotMake(learned.code(), target.path, learned.error().Message());
  return link;
}

Result<bool> PipelineRun::MayReplace(Txn& txn, const Inode& old, const Target& target) const {
  const auto refuse = [&](std::string_view cause) { return CannotMake(EEXIST, target.path, cause); };
  if (old.is_dir()) return refuse("that is a directory");
  if (old.id == input_id_ || std::ranges::count(mark_.ancestors, target.path, &Ancestor::input_path) != 0)
    return refuse("that would overwrite its own input");
  if (old.writers > 0) return refuse("a program is writing that file");
  const uid_t writer = TRY(txn.Get(input_id_))->attrs.uid;
  if (writer != geteuid() && writer != old.attrs.uid && owner_.uid != old.attrs.uid)
    return refuse("that is another user's file");
  const std::optional<PipelineOrigin> origin = ReadOrigin(parts_.names.store(), old.id);
  if (origin && origin->input == input_id_) return true;
  if (TRY(IsSequel(parts_.names.store(), input_id_)))
    return refuse("that is the result of an earlier file, and this one holds only what was appended since");
  if (!origin || origin->path != target.path) return true;
  const std::string& rival = origin->ancestors.back().input_path;
  if (rival != target.input_path) return refuse(fmt::format("that is the result of {}", rival));
  if (TRY(HasMovedAway(txn, *origin)))
    return refuse(fmt::format("that is the only result of an earlier {}, which was moved", rival));
  return origin->ticket <= mark_.ticket;
}

Result<bool> PipelineRun::HasMovedAway(Txn& txn, const PipelineOrigin& origin) const {
  const Inode* input = txn.Find(origin.input);
  if (input != nullptr && pipelines_.IsStranded(txn, *input)) return true;
  const InodeId source = TRY(ReadSource(parts_.names.store(), origin.path));
  if (source == metad::kNoFile || source == mark_.name.parent) return false;
  // An input whose directory is gone may be older than the result that is there.
  const Inode* directory = txn.Find(source);
  return directory != nullptr && !directory->removed() && origin.ticket <= mark_.ticket;
}

Result<PipelineRun::Placing> PipelineRun::Place(const Target& target, const metad::Link& link) {
  InodeId replaced = metad::kNoFile;
  FileEvents::Later later;
  {
    Txn txn(parts_.names);
    if (control_.called_off) return Error{ECANCELED};
    const Inode* parent = txn.Find(link.parent);
    if (parent == nullptr || parent->removed() || txn.PathOf(link) != target.path ||
        InputPathOf(txn, mark_) != target.input_path) {
      return Placing::kAgain;
    }
    TRY(CheckMayLand(parts_.tree, *parent, target.path));
    if (const Inode* old = txn.Find(txn.GetDentry(link).want)) {
      if (!TRY(MayReplace(txn, *old, target))) return Placing::kUnwanted;
      replaced = old->id;
    }
    const mode_t mode = TRY(txn.Get(input_id_))->attrs.mode;
    Inode& inode = txn.Edit(*TRY(txn.Get(result_->inode())));
    if (inode.in_backing() || inode.intent) {
      if (parent->validator.device != 0)
        return CannotMake(EXDEV, target.path, "full tiers had moved it to another file system");
      inode.changes |= metad::kMode | metad::kOwner | metad::kXattrs;
    }
    inode.attrs.mode = S_IFREG | (mode & kReadAndWrite);
    inode.attrs.uid = owner_.uid;
    inode.attrs.gid = owner_.gid;

    PipelineOrigin origin{mark_.ticket, input_id_, target.path, mark_.ancestors};
    origin.ancestors.push_back({mark_.pipeline.rule, target.input_path});
    PutOrigin(txn.batch(), inode.id, origin);
    PutSource(txn.batch(), target.path, mark_.name.parent);
    EraseSequel(txn.batch(), input_id_);
    if (replaced != metad::kNoFile) EraseOrigin(txn.batch(), replaced);
    pipelines_.NoteResult(txn, input_id_, inode, link, origin.ancestors);
    parts_.naming.NameNameless(txn, inode, link, later);
    // It need not wait for the slowest of the pipelines that a drain waits for.
    if (pipelines_.awaited() && !inode.scratch) parts_.backlog.Poke(inode);
  }
  if (replaced != metad::kNoFile) parts_.lifecycle.Reap(replaced);
  FileEvents::Run(later);
  TellKernel(link);
  return Placing::kDone;
}

void PipelineRun::TellKernel(const metad::Link& link) {
  parts_.kernel.Use([&](KernelCache& cache) {
    cache.ForgetName(link.parent, link.name);
    cache.ForgetAttributes(link.parent);
  });
}

}  // namespace tierfs::fs

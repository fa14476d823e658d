#include "tiers/backing/backing_dir.h"

#include <sys/vfs.h>

#include "base/env/blocking.h"
#include "tiers/backing/backing_server.h"
#include "tiers/backing/inode_attrs.h"

namespace tierfs::tiers {
namespace {

// Every call that takes a name starts here.
Result<> Approach(const std::string& name) {
  if (name.empty() || name == ".." || name.find_first_of(std::string_view("/\0", 2)) != std::string::npos) {
    return Error{.code = EINVAL, .context = "not a single name"};
  }
  AboutToBlock();
  return {};
}

}  // namespace

Result<BackingDir> BackingDir::OpenRoot(const std::filesystem::path& path,
                                        std::shared_ptr<EmulatedDevice> emulated) {
  AboutToBlock();
  auto server = std::make_shared<BackingServer>();
  server->emulated = std::move(emulated);
  Fd fd = TRY(server->system.OpenRoot(path));
  return BackingDir(std::move(fd), std::move(server));
}

Result<BackingDir> BackingDir::OpenDir(const std::string& name) const {
  TRY(Approach(name));
  return BackingDir(TRY(server_->Ask()->OpenDir(fd_.get(), name)), server_);
}

Result<BackingFile> BackingDir::OpenFile(const std::string& name, int flags, mode_t mode) const {
  TRY(Approach(name));
  return BackingFile(TRY(server_->Ask()->OpenFile(fd_.get(), name, flags, mode)), server_);
}

Result<Fd> BackingDir::Pin(const std::string& name) const {
  TRY(Approach(name));
  return server_->system.Pin(fd_.get(), name);
}

Result<int> BackingDir::WriteRefusal(const std::string& name) const {
  const auto call = server_->Ask();
  const Fd entry = TRY(Pin(name));
  return call->WriteRefusal(entry.get());
}

Result<struct stat> BackingDir::Stat(const std::string& name) const {
  TRY(Approach(name));
  return server_->Ask()->Stat(fd_.get(), name);
}

Result<struct stat> BackingDir::FreshStat(const std::string& name) const {
  TRY(Approach(name));
  server_->system.Revalidate(fd_.get(), name);
  return Stat(name);
}

void BackingDir::RefreshNames() const {
  AboutToBlock();
  ++server_->requests;
  server_->system.Revalidate(fd_.get(), "");
}

Result<Xattrs> BackingDir::ReadXattrs(const std::string& name) const {
  const auto call = server_->Ask();
  const Fd entry = TRY(Pin(name));
  return call->ReadXattrs(entry.get());
}

Result<> BackingDir::SetAttrs(const std::string& name, const AttrUpdate& update) const {
  const auto call = server_->AskToWrite();
  const Fd entry = TRY(Pin(name));
  return call->SetAttrs(entry.get(), update);
}

Result<> BackingDir::SyncAttrs(const std::string& name) const {
  const auto call = server_->AskToWrite();
  const Fd entry = TRY(Pin(name));
  const Result<> synced = call->SyncAttrs(entry.get());
  // Syncing the directory is the nearest that is left.
  return synced.code() == EACCES ? Sync() : synced;
}

Result<std::string> BackingDir::ReadLink(const std::string& name) const {
  TRY(Approach(name));
  return server_->Ask()->ReadLink(fd_.get(), name);
}

Result<> BackingDir::List(const std::function<bool(const Entry&)>& visit) const {
  return server_->Ask()->List(fd_.get(), visit);
}

Result<struct statvfs> BackingDir::Space() const { return server_->Ask()->Space(fd_.get()); }

Result<> BackingDir::MakeDir(const std::string& name, mode_t mode) const {
  TRY(Approach(name));
  return server_->AskToWrite()->MakeDir(fd_.get(), name, mode);
}

Result<> BackingDir::MakeSpecial(const std::string& name, mode_t mode, dev_t device) const {
  TRY(Approach(name));
  return server_->AskToWrite()->MakeSpecial(fd_.get(), name, mode, device);
}

Result<> BackingDir::MakeSymlink(const std::string& name, const std::string& target) const {
  TRY(Approach(name));
  return server_->AskToWrite()->MakeSymlink(fd_.get(), name, target);
}

Result<> BackingDir::Link(const std::string& name, const BackingDir& to_dir,
                          const std::string& to_name) const {
  TRY(Approach(name));
  TRY(Approach(to_name));
  return server_->AskToWrite()->Link(fd_.get(), name, to_dir.fd_.get(), to_name);
}

Result<> BackingDir::Rename(const std::string& name, const BackingDir& to_dir, const std::string& to_name,
                            bool replace) const {
  TRY(Approach(name));
  TRY(Approach(to_name));
  const auto call = server_->AskToWrite();
  // Even where the flag is refused, the kernel may look the name up afresh for this call.
  Result<> renamed = call->Rename(fd_.get(), name, to_dir.fd_.get(), to_name, replace);
  if (replace || renamed.code() != EOPNOTSUPP) return renamed;

  // FUSE asks its server for the name before it finds that out. NFS does not.
  std::call_once(server_->knows_type, [this] {
    constexpr long kFuseMagic = 0x65735546;  // Older headers lack it.
    struct statfs device{};
    ++server_->requests;
    server_->is_fuse = fstatfs(fd_.get(), &device) == 0 && device.f_type == kFuseMagic;
  });
  if (!server_->is_fuse) {
    // link and unlink would leave no gap, but they do not work on directories or everywhere, and a crash
    // between them leaves two names.
    to_dir.RefreshNames();
    const auto existing = to_dir.Stat(to_name);
    if (existing) return Error{.code = EEXIST, .context = "rename"};
    if (existing.code() != ENOENT) return existing.error();
  }
  return call->Rename(fd_.get(), name, to_dir.fd_.get(), to_name, /*replace=*/true);
}

Result<> BackingDir::Unlink(const std::string& name) const {
  TRY(Approach(name));
  return server_->AskToWrite()->Unlink(fd_.get(), name);
}

Result<> BackingDir::RemoveDir(const std::string& name) const {
  TRY(Approach(name));
  return server_->AskToWrite()->RemoveDir(fd_.get(), name);
}

Result<> BackingDir::Sync() const {
  const Result<> synced = server_->AskToWrite()->SyncAttrs(fd_.get());
  return synced.code() == EACCES ? Result<>() : synced;
}

EmulatedDevice* BackingDir::emulated() const { return server_->emulated.get(); }

uint64_t BackingDir::requests() const { return server_->requests; }

std::string BackingDir::ProcPath() const { return ProcPathOf(fd_.get()); }

}  // namespace tierfs::tiers

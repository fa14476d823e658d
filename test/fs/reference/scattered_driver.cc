#include "test/fs/reference/scattered_driver.h"

namespace tierfs::test {

Result<Handle> ScatteredDriver::Open(const std::string& path, int flags, mode_t mode) {
  const size_t node = AnyNode();
  const Handle handle = TRY(On(node).Open(path, flags, mode));
  if ((flags & O_TRUNC) != 0) TRY(publish_(node, handle));
  open_[next_handle_] = {node, handle};
  return next_handle_++;
}

Result<> ScatteredDriver::Close(Handle file) {
  const OpenFile at = TRY(Find(file));
  open_.erase(file);
  return On(at.node).Close(at.handle);
}

Result<std::string> ScatteredDriver::Read(Handle file, uint64_t offset, size_t size) {
  const OpenFile at = TRY(Find(file));
  return On(at.node).Read(at.handle, offset, size);
}

Result<> ScatteredDriver::Write(Handle file, uint64_t offset, std::string_view data) {
  const OpenFile at = TRY(Find(file));
  TRY(On(at.node).Write(at.handle, offset, data));
  return publish_(at.node, at.handle);
}

Result<> ScatteredDriver::Resize(Handle file, uint64_t size) {
  const OpenFile at = TRY(Find(file));
  TRY(On(at.node).Resize(at.handle, size));
  return publish_(at.node, at.handle);
}

Result<> ScatteredDriver::Allocate(Handle file, int mode, uint64_t offset, uint64_t size) {
  const OpenFile at = TRY(Find(file));
  TRY(On(at.node).Allocate(at.handle, mode, offset, size));
  return publish_(at.node, at.handle);
}

Result<> ScatteredDriver::Fsync(Handle file) {
  const OpenFile at = TRY(Find(file));
  return On(at.node).Fsync(at.handle);
}

Result<struct stat> ScatteredDriver::Stat(const std::string& path) { return Any().Stat(path); }

Result<std::vector<std::string>> ScatteredDriver::List(const std::string& path) { return Any().List(path); }

Result<std::string> ScatteredDriver::ReadLink(const std::string& path) { return Any().ReadLink(path); }

Result<XattrMap> ScatteredDriver::ReadXattrs(const std::string& path) { return Any().ReadXattrs(path); }

Result<> ScatteredDriver::Make(const std::string& path, mode_t mode) { return Any().Make(path, mode); }

Result<> ScatteredDriver::Symlink(const std::string& path, const std::string& target) {
  return Any().Symlink(path, target);
}

Result<> ScatteredDriver::Link(const std::string& from, const std::string& to) {
  return Any().Link(from, to);
}

Result<> ScatteredDriver::Unlink(const std::string& path) { return Any().Unlink(path); }

Result<> ScatteredDriver::RemoveDir(const std::string& path) { return Any().RemoveDir(path); }

Result<> ScatteredDriver::Rename(const std::string& from, const std::string& to, unsigned flags) {
  return Any().Rename(from, to, flags);
}

Result<> ScatteredDriver::Truncate(const std::string& path, uint64_t size) {
  return Any().Truncate(path, size);
}

Result<> ScatteredDriver::Chmod(const std::string& path, mode_t mode) { return Any().Chmod(path, mode); }

Result<> ScatteredDriver::SetMtime(const std::string& path, Timestamp time) {
  return Any().SetMtime(path, time);
}

Result<> ScatteredDriver::SetXattr(const std::string& path, const std::string& name,
                                   const std::string& value) {
  return Any().SetXattr(path, name, value);
}

Result<> ScatteredDriver::RemoveXattr(const std::string& path, const std::string& name) {
  return Any().RemoveXattr(path, name);
}

Driver& ScatteredDriver::On(size_t node) {
  route_ += " " + std::to_string(node);
  return *nodes_[node];
}

Result<ScatteredDriver::OpenFile> ScatteredDriver::Find(Handle file) const {
  const auto found = open_.find(file);
  if (found == open_.end()) return Error{EBADF};
  return found->second;
}

}  // namespace tierfs::test

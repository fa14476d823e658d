#pragma once

#include <functional>
#include <map>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "test/fs/reference/driver.h"

namespace tierfs::test {

// Several nodes' views of one file system, used as one. Each operation on a path goes to a random node, and
// a handle stays on the node that opened it. The same seed picks the same nodes.
class ScatteredDriver final : public Driver {
 public:
  // Makes what was changed through `file`, a handle of nodes[node], visible on the other nodes.
  using Publish = std::function<Result<>(size_t node, Handle file)>;

  // `publish` follows every change through a handle, so that the whole answers as a single node would.
  ScatteredDriver(std::vector<Driver*> nodes, Publish publish, uint64_t seed)
      : nodes_(std::move(nodes)), publish_(std::move(publish)), random_(seed) {}

  Result<Handle> Open(const std::string& path, int flags, mode_t mode) override;
  Result<> Close(Handle file) override;
  Result<std::string> Read(Handle file, uint64_t offset, size_t size) override;
  Result<> Write(Handle file, uint64_t offset, std::string_view data) override;
  Result<> Resize(Handle file, uint64_t size) override;
  Result<> Allocate(Handle file, int mode, uint64_t offset, uint64_t size) override;
  Result<> Fsync(Handle file) override;

  Result<struct stat> Stat(const std::string& path) override;
  Result<std::vector<std::string>> List(const std::string& path) override;
  Result<std::string> ReadLink(const std::string& path) override;
  Result<XattrMap> ReadXattrs(const std::string& path) override;
  Result<> Make(const std::string& path, mode_t mode) override;
  Result<> Symlink(const std::string& path, const std::string& target) override;
  Result<> Link(const std::string& from, const std::string& to) override;
  Result<> Unlink(const std::string& path) override;
  Result<> RemoveDir(const std::string& path) override;
  Result<> Rename(const std::string& from, const std::string& to, unsigned flags) override;
  Result<> Truncate(const std::string& path, uint64_t size) override;
  Result<> Chmod(const std::string& path, mode_t mode) override;
  Result<> SetMtime(const std::string& path, Timestamp time) override;
  Result<> SetXattr(const std::string& path, const std::string& name, const std::string& value) override;
  Result<> RemoveXattr(const std::string& path, const std::string& name) override;

  // The nodes that were used since the last call, in order, for a log.
  std::string TakeRoute() { return std::exchange(route_, {}); }

 private:
  struct OpenFile {
    size_t node = 0;
    Handle handle = -1;
  };

  size_t AnyNode() { return random_() % nodes_.size(); }
  Driver& Any() { return On(AnyNode()); }
  Driver& On(size_t node);
  [[nodiscard]] Result<OpenFile> Find(Handle file) const;

  const std::vector<Driver*> nodes_;
  const Publish publish_;
  std::mt19937_64 random_;
  std::map<Handle, OpenFile> open_;  // By handles of our own, since two nodes may give out the same one.
  Handle next_handle_ = 0;
  std::string route_;
};

}  // namespace tierfs::test

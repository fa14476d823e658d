#include "test/fs/reference/driver.h"

#include <cstdlib>

#include "base/bytes.h"

namespace tierfs::test {

Result<> Driver::Put(const std::string& path, std::string_view data, Then then) {
  return WriteAndClose(TRY(Open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644)), 0, data, then);
}

Result<> Driver::Patch(const std::string& path, uint64_t offset, std::string_view data, Then then) {
  return WriteAndClose(TRY(Open(path, O_WRONLY, 0)), offset, data, then);
}

Result<> Driver::WriteAndClose(Handle file, uint64_t offset, std::string_view data, Then then) {
  Result<> written = Write(file, offset, data);
  if (written.ok() && then == Then::kFsyncAndClose) written = Fsync(file);
  const Result<> closed = Close(file);
  return written.ok() ? closed : written;
}

Result<std::string> Driver::Get(const std::string& path) {
  constexpr size_t kStep = 128 * kKiB;
  const Handle file = TRY(Open(path, O_RDONLY, 0));
  std::string all;
  Result<std::string> piece;
  while ((piece = Read(file, all.size(), kStep)).ok()) {
    all += *piece;
    if (piece->size() < kStep) break;
  }
  TRY(Close(file));
  return piece.ok() ? Result<std::string>(all) : piece;
}

Result<Handle> Driver::Begin(const std::string& path, std::string_view data) {
  const Handle file = TRY(Open(path, O_RDWR | O_CREAT | O_TRUNC, 0644));
  TRY(Write(file, 0, data));
  return file;
}

std::string JoinPath(const std::string& dir, const std::string& name) {
  return dir.empty() ? name : dir + "/" + name;
}

std::string ParentOf(const std::string& path) {
  const size_t slash = path.rfind('/');
  return slash == std::string::npos ? "" : path.substr(0, slash);
}

std::string NameOf(const std::string& path) { return path.substr(path.rfind('/') + 1); }

bool IsWithin(const std::string& path, const std::string& top) {
  return top.empty() || path == top || path.starts_with(top + "/");
}

uint64_t NumberFromEnvironment(const char* name, uint64_t otherwise) {
  const char* text = std::getenv(name);
  return text == nullptr ? otherwise : std::strtoull(text, nullptr, 10);
}

}  // namespace tierfs::test

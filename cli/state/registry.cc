#include "cli/state/registry.h"

#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "cli/errors.h"
#include "cli/paths.h"
#include "cli/state/private_folder.h"

namespace tierfs::cli {
namespace {

// Not TMPDIR: the next job has another one.
std::array<Path, 3> Folders() {
  return {OwnFolder("/var/tmp", "registry"), OwnFolder("/tmp", "registry"),
          OwnFolder("/dev/shm", "registry")};
}

bool IsPrivate(const Path& folder) {
  struct stat attributes{};
  return lstat(folder.c_str(), &attributes) == 0 && S_ISDIR(attributes.st_mode) &&
         attributes.st_uid == geteuid() && (attributes.st_mode & (S_IWGRP | S_IWOTH)) == 0;
}

// Each is named DIGEST_OF_BACKING-DIGEST_OF_STATE.
std::vector<Path> Links() {
  std::vector<Path> links;
  for (const Path& folder : Folders()) {
    if (IsPrivate(folder)) std::ranges::move(PathsIn(folder), std::back_inserter(links));
  }
  return links;
}

void Remove(const Path& link) {
  unlink(link.c_str());
  RemoveIfOwnFolder(link.parent_path());
}

Result<> AddLink(const Path& link, const Path& state) {
  TRY(MakePrivateFolder(link.parent_path()));
  if (symlink(state.c_str(), link.c_str()) != 0 && errno != EEXIST) return Errno(link.native());
  return {};
}

std::vector<Path> StatesWithPrefix(std::string_view prefix) {
  std::vector<Path> states;
  for (const Path& link : Links()) {
    std::error_code error;
    Path state = std::filesystem::read_symlink(link, error);
    if (error) continue;
    if (access(state.c_str(), F_OK) != 0 && errno == ENOENT) {
      Remove(link);
    } else if (link.filename().native().starts_with(prefix)) {
      states.push_back(std::move(state));
    }
  }
  return states;
}

// The owner, if `folder` is the registry of another user.
std::optional<uid_t> OtherRegistrar(const Path& folder) {
  struct stat attributes{};
  // The name is looked at first, since a neighbour may be a mount that does not answer.
  const bool is_registry = folder.native().ends_with("-registry") &&
                           lstat(folder.c_str(), &attributes) == 0 && S_ISDIR(attributes.st_mode) &&
                           folder.filename() == fmt::format("tierfs-{}-registry", attributes.st_uid);
  return is_registry && attributes.st_uid != geteuid() ? std::optional(attributes.st_uid) : std::nullopt;
}

}  // namespace

Result<> Register(const Path& backing, const Path& state) {
  constexpr int kTries = 8;  // Another daemon that ends may remove the folder under us.
  const std::string name = Digest(backing.native()) + '-' + Digest(state.native());
  Result<> added;
  for (const Path& folder : Folders()) {
    for (int tries = 0; tries < kTries; ++tries) {
      added = AddLink(folder / name, state);
      if (added) return {};
    }
  }
  return added;
}

void Unregister(const Path& state) {
  for (const Path& link : Links()) {
    if (link.native().ends_with(Digest(state.native()))) Remove(link);
  }
}

std::vector<Path> RegisteredStates() { return StatesWithPrefix(""); }

std::vector<Path> RegisteredStates(const Path& backing) { return StatesWithPrefix(Digest(backing.native())); }

std::vector<OthersState> StatesOfOtherUsers() {
  std::vector<OthersState> states;
  for (const Path& own : Folders()) {
    for (const Path& folder : PathsIn(own.parent_path())) {
      const std::optional<uid_t> user = OtherRegistrar(folder);
      if (!user) continue;
      for (const Path& link : PathsIn(folder)) {
        std::error_code error;
        Path state = std::filesystem::read_symlink(link, error);
        if (!error) states.push_back({.user = *user, .path = std::move(state)});
      }
    }
  }
  return states;
}

}  // namespace tierfs::cli

#pragma once

#include <fcntl.h>
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <cstdint>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "base/system/fd.h"
#include "test/support/temp_dir.h"

namespace tierfs::test {

[[noreturn]] void ThrowErrno(const std::string& doing);

// The errno of a system call that returned `result`, or 0 if it succeeded.
inline int ErrnoOf(int64_t result) { return result < 0 ? errno : 0; }

Fd OpenPath(const Path& path, int flags, mode_t mode = 0644);
void WriteAt(const Fd& file, uint64_t offset, std::string_view data);
// Shorter than `size` only at the end of the file.
std::string ReadAt(const Fd& file, uint64_t offset, size_t size);

// Creates or replaces the contents, and checks the close too.
void WriteFile(const Path& path, std::string_view data);
std::string ReadFile(const Path& path);
// Writes the kernel's dirty pages of the file and forgets its cached ones, so that the next read asks.
void DropPageCache(const Path& path);

// Does not follow a symbolic link.
struct stat Stat(const Path& path);
struct stat Stat(const Fd& file);
std::map<std::string, std::string> Xattrs(const Path& path);
// Sorted, without "." and "..".
std::vector<std::string> ListNames(const Path& folder);

// Like EXPECT_EQ, but names the first difference instead of printing megabytes.
testing::AssertionResult SameBytes(std::string_view got, std::string_view wanted);

}  // namespace tierfs::test

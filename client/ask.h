#pragma once

// How the library reaches a daemon: through the user.tierfs.* attributes of a path. So the kernel finds the
// mount, checks permissions and reports a dead daemon. A file is opened only with O_PATH, since closing any
// other descriptor would end the program's locks on it.

// NOLINTBEGIN(modernize-*, readability-identifier-naming): this is C.

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// Reads the attribute that `format` names, less its prefix, into `answer` as a string. 0 or a negative errno.
__attribute__((format(printf, 4, 5))) int ask(const char* path, char* answer, size_t room, const char* format,
                                              ...);
// Sets a hint, or removes it if `value` is null.
int tell(const char* path, const char* hint, const char* value);

// Between two tries.
void nap(void);

bool is_range(int64_t offset, int64_t length);
// No file is longer than the daemon can count, so a length beyond that is all the rest.
int64_t sayable(int64_t length);

// NOLINTEND(modernize-*, readability-identifier-naming)

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ask.h"
#include "tierfs.h"

// Enough for 255 tiers with the longest names.
enum { ANSWER_BYTES = 32768 };

// The answer is words like size=4096 and tier.ram=4096. Those of a later daemon are passed over.
static void parse(char* answer, struct tierfs_location* location, struct tierfs_tier* tiers, size_t room) {
  static const char tier_prefix[] = "tier.";
  *location = (struct tierfs_location){0};
  char* rest = NULL;
  for (char* key = strtok_r(answer, " ", &rest); key != NULL; key = strtok_r(NULL, " ", &rest)) {
    char* equals = strchr(key, '=');
    if (equals == NULL) continue;
    *equals = '\0';
    const uint64_t bytes = strtoull(equals + 1, NULL, 10);
    if (strcmp(key, "size") == 0) location->bytes = bytes;
    if (strcmp(key, "dirty") == 0) location->dirty_bytes = bytes;
    if (strcmp(key, "pinned") == 0) location->pinned_bytes = bytes;
    if (strncmp(key, tier_prefix, sizeof tier_prefix - 1) != 0) continue;
    if (location->tier_count < room) {
      struct tierfs_tier* tier = &tiers[location->tier_count];
      snprintf(tier->name, sizeof tier->name, "%s", key + sizeof tier_prefix - 1);
      tier->bytes = bytes;
    }
    location->buffered_bytes += bytes;
    ++location->tier_count;
  }
}

int tierfs_where(const char* path, int64_t offset, int64_t length, struct tierfs_location* location,
                 struct tierfs_tier* tiers, size_t room) {
  if (location == NULL || (tiers == NULL && room > 0) || !is_range(offset, length)) return -EINVAL;
  char* answer = malloc(ANSWER_BYTES);
  if (answer == NULL) return -ENOMEM;
  const int result = ask(path, answer, ANSWER_BYTES, "where:%" PRId64 "+%" PRId64, offset, sayable(length));
  if (result == 0) parse(answer, location, tiers, room);
  free(answer);
  return result;
}

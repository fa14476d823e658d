// Lands each checkpoint while the next step is computed, and removes the one before only when it has.
// It runs the same with or without tierfs.
//
//     cc checkpoint.c -o checkpoint $(pkg-config --cflags --libs tierfs)
//     tierfs run /lustre/proj /tmp/fast -- ./checkpoint /tmp/fast

#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tierfs.h>
#include <unistd.h>

enum { STEPS = 4, CELLS = 1 << 19 };

static uint64_t cells[CELLS];
static const char* folder;

static void check(int result, const char* doing) {
  if (result == 0) return;
  fprintf(stderr, "%s: %s\n", doing, strerror(-result));
  exit(1);
}

static const char* path_of(int step) {
  static char path[PATH_MAX];
  snprintf(path, sizeof path, "%s/step%d.chk", folder, step);
  return path;
}

static void compute(void) {
  for (size_t at = 0; at < CELLS; ++at) cells[at] += at;
}

// Returns what to wait for, or NULL if the checkpoint is durable already.
static tierfs_handle* save(int step) {
  const char* path = path_of(step);
  FILE* file = fopen(path, "wb");
  if (file == NULL || fwrite(cells, sizeof cells, 1, file) != 1 || fflush(file) != 0) check(-errno, path);
  tierfs_handle* landing = NULL;
  int result = tierfs_start(TIERFS_FLUSH, path, 0, 0, NULL, &landing);
  if (result == TIERFS_OUTSIDE) result = fsync(fileno(file)) == 0 ? 0 : -errno;
  check(result, path);
  if (fclose(file) != 0) check(-errno, path);
  return landing;
}

static void confirm(int step, tierfs_handle* landing) {
  if (landing != NULL) {
    check(tierfs_wait(landing, -1), path_of(step));
    tierfs_release(landing);
  }
  printf("step %d is safe\n", step);
  if (step > 1 && unlink(path_of(step - 1)) != 0) check(-errno, path_of(step - 1));
}

int main(int argc, char** argv) {
  if (argc != 2) {
    fprintf(stderr, "usage: %s FOLDER\n", argv[0]);
    return 2;
  }
  folder = argv[1];
  compute();
  for (int step = 1; step <= STEPS; ++step) {
    tierfs_handle* landing = save(step);
    if (step < STEPS) compute();
    confirm(step, landing);
  }
  return 0;
}

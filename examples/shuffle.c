// Reads a file's records in a new random order in each epoch, and tells tierfs the order first.
// It runs the same with or without tierfs.
//
//     cc shuffle.c -o shuffle $(pkg-config --cflags --libs tierfs)
//     tierfs run /lustre/proj /tmp/fast -- ./shuffle /tmp/fast/samples.bin

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <tierfs.h>
#include <unistd.h>

enum { EPOCHS = 2, RECORD_BYTES = 256 * 1024 };

static void fail(const char* doing, int code) {
  fprintf(stderr, "%s: %s\n", doing, strerror(code));
  exit(1);
}

static void shuffle(struct tierfs_range* records, size_t count) {
  for (; count > 1; --count) {
    const size_t other = (size_t)random() % count;
    const struct tierfs_range last = records[count - 1];
    records[count - 1] = records[other];
    records[other] = last;
  }
}

static void announce(const char* path, const struct tierfs_range* records, size_t count) {
  // What the kernel's cache served of the last epoch, tierfs still takes to be unread.
  int result = tierfs_withdraw(path);
  if (result == 0) result = tierfs_announce(path, records, count);
  // Without it the reads are only slower.
  if (result != 0 && result != TIERFS_OUTSIDE) fprintf(stderr, "cannot announce: %s\n", strerror(-result));
}

static uint64_t train(int fd, struct tierfs_range record) {
  static unsigned char bytes[RECORD_BYTES];
  const ssize_t size = pread(fd, bytes, (size_t)record.length, record.offset);
  if (size < 0) fail("read", errno);
  uint64_t sum = 0;
  for (ssize_t at = 0; at < size; ++at) sum += bytes[at];
  return sum;
}

int main(int argc, char** argv) {
  if (argc != 2) {
    fprintf(stderr, "usage: %s FILE\n", argv[0]);
    return 2;
  }
  const char* path = argv[1];
  struct stat attr;
  if (stat(path, &attr) != 0) fail(path, errno);

  const size_t count = (size_t)(attr.st_size + RECORD_BYTES - 1) / RECORD_BYTES;
  struct tierfs_range* records = calloc(count + 1, sizeof *records);
  if (records == NULL) fail("calloc", errno);
  for (size_t at = 0; at < count; ++at)
    records[at] = (struct tierfs_range){(int64_t)at * RECORD_BYTES, RECORD_BYTES};

  for (int epoch = 1; epoch <= EPOCHS; ++epoch) {
    shuffle(records, count);
    announce(path, records, count);
    const int fd = open(path, O_RDONLY);
    if (fd < 0) fail(path, errno);
    // Otherwise the kernel reads ahead of each record, where nothing has been fetched.
    posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
    uint64_t sum = 0;
    for (size_t at = 0; at < count; ++at) sum += train(fd, records[at]);
    close(fd);
    printf("epoch %d: the bytes add up to %" PRIu64 "\n", epoch, sum);
  }
  free(records);
  return 0;
}

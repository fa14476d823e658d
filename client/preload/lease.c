#include "client/preload/lease.h"

#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

// Of Linux 5.14, which older headers lack.
enum { POPULATE_READ = 22 };

static uint64_t state_after(const struct lease* lease, uint64_t written_bytes) {
  return (uint64_t)lease->grant.token << 32 | written_bytes;
}

// Neighbouring buckets change together, which keeps the huge pages that they share.
static bool protect_buckets(const struct lease* lease, int protection, bool populates) {
  const uint64_t segment_bytes = lease->mount->segment_bytes;
  const uint64_t* buckets = lease->grant.buckets;
  const size_t count =
      (lease->grant.offset % segment_bytes + lease->grant.size + segment_bytes - 1) / segment_bytes;
  bool done = true;
  for (size_t first = 0, end = 1; first < count; first = end++) {
    while (end < count && buckets[end] == buckets[end - 1] + segment_bytes) ++end;
    char* const run = lease->mount->pool + buckets[first];
    done = mprotect(run, (end - first) * segment_bytes, protection) == 0 && done;
    // tmpfs keeps no account of dirty pages, so what this maps is writable, and it maps many at once.
    if (populates) madvise(run, (end - first) * segment_bytes, POPULATE_READ);
  }
  return done;
}

bool take_lease(struct lease* lease, struct mount* mount, int fd, struct lease_request request, bool eager) {
  request.mount = mount->id;
  union lease_call call = {.request = request};
  if (syscall(SYS_ioctl, fd, LEASE_ASK, &call) != 0) {
    leave_mount(mount);
    return false;
  }
  *lease =
      (struct lease){.mount = mount,
                     .slot = (struct lease_slot*)(mount->board + (size_t)call.grant.slot * LEASE_SLOT_BYTES),
                     .grant = call.grant,
                     .writes = request.writes != 0};
  // Another thread that has just returned this slot is about to make it read-only.
  while (__atomic_exchange_n(&mount->slots_in_use[call.grant.slot], true, __ATOMIC_ACQUIRE)) sched_yield();
  if (mprotect(lease->slot, LEASE_SLOT_BYTES, PROT_READ | PROT_WRITE) != 0) {
    // The daemon takes it back when this process ends.
    leave_mount(mount);
    lease->mount = NULL;
  } else if (lease->writes && !protect_buckets(lease, PROT_READ | PROT_WRITE, eager)) {
    return_lease(lease);
  }
  return lease->mount != NULL;
}

sigset_t hold_signals(void) {
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  // A fault that is held would end the process, where a handler may be there to mend it.
  sigdelset(&all, SIGSEGV);
  sigdelset(&all, SIGBUS);
  pthread_sigmask(SIG_BLOCK, &all, &before);
  return before;
}

void return_lease(struct lease* lease) {
  if (lease->mount == NULL) return;
  const bool unmapped = !lease->writes || protect_buckets(lease, PROT_READ, false);
  // No signal handler may ask for the slot meanwhile, since it would wait for us.
  const sigset_t before = hold_signals();
  if (unmapped) __atomic_store_n(&lease->slot->returned, lease->grant.token, __ATOMIC_SEQ_CST);
  mprotect(lease->slot, LEASE_SLOT_BYTES, PROT_READ);
  __atomic_store_n(&lease->mount->slots_in_use[lease->grant.slot], false, __ATOMIC_RELEASE);
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  leave_mount(lease->mount);
  lease->mount = NULL;
}

static uint64_t room_at(const struct lease* lease, uint64_t offset) {
  const bool follows =
      lease->mount != NULL && lease->writes && offset == lease->grant.offset + lease->moved_bytes;
  return follows ? lease->grant.size - lease->moved_bytes : 0;
}

static void copy_in(const struct lease* lease, uint64_t offset, struct iovec piece) {
  const uint64_t segment_bytes = lease->mount->segment_bytes;
  for (size_t done = 0, some = 0; done < piece.iov_len; done += some, offset += some) {
    const uint64_t bucket =
        lease->grant.buckets[offset / segment_bytes - lease->grant.offset / segment_bytes];
    some = least(piece.iov_len - done, segment_bytes - offset % segment_bytes);
    memcpy(lease->mount->pool + bucket + offset % segment_bytes, (const char*)piece.iov_base + done, some);
  }
}

bool write_whole(struct lease* lease, uint64_t offset, const struct iovec* pieces, size_t size) {
  struct lease_slot* const slot = lease->slot;
  uint64_t state = state_after(lease, lease->moved_bytes);
  if (room_at(lease, offset) < size || !is_alive(lease->mount) ||
      !__atomic_compare_exchange_n(&slot->state, &state, state | LEASE_COPYING, false, __ATOMIC_ACQUIRE,
                                   __ATOMIC_RELAXED))
    return false;
  for (size_t done = 0; done < size; done += pieces++->iov_len) copy_in(lease, offset + done, *pieces);
  struct timespec now;
  clock_gettime(CLOCK_REALTIME, &now);
  __atomic_store_n(&slot->written_at_ns, now.tv_sec * 1000000000 + now.tv_nsec, __ATOMIC_RELAXED);
  __atomic_store_n(&slot->calls, lease->calls + 1, __ATOMIC_RELAXED);
  state |= LEASE_COPYING;
  // A dead daemon recalls nothing.
  if (!is_alive(lease->mount) ||
      !__atomic_compare_exchange_n(&slot->state, &state, state_after(lease, lease->moved_bytes + size), false,
                                   __ATOMIC_RELEASE, __ATOMIC_RELAXED))
    return false;
  lease->moved_bytes += size;
  ++lease->calls;
  return true;
}

size_t write_leased(struct lease* lease, uint64_t offset, const char* data, size_t size) {
  size_t done = 0;
  // A recall then undoes the copying of one segment at most.
  for (size_t some = 0; (some = least(size - done, room_at(lease, offset + done))) > 0; done += some) {
    some = least(some, lease->mount->segment_bytes);
    if (!write_whole(lease, offset + done, &(struct iovec){(void*)(data + done), some}, some)) break;
  }
  return done;
}

bool is_held(const struct lease* lease) {
  const uint64_t wanted = state_after(lease, lease->writes ? lease->moved_bytes : 0);
  return lease->mount != NULL && __atomic_load_n(&lease->slot->state, __ATOMIC_ACQUIRE) == wanted &&
         is_alive(lease->mount);
}

static size_t read_some(struct lease* lease, uint64_t offset, char* data, size_t size) {
  const uint64_t segment_bytes = lease->mount->segment_bytes;
  if (offset < lease->grant.offset || offset - lease->grant.offset >= lease->grant.size) return 0;
  struct lease_segment* const segment =
      &lease->slot->segments[(offset - lease->grant.offset) / segment_bytes];
  const uint64_t place = __atomic_load_n(&segment->place, __ATOMIC_ACQUIRE);
  const uint64_t begin = offset % segment_bytes;
  const uint64_t end = place % (UINT64_C(1) << LEASE_SIZE_BITS);
  if (begin >= end || !is_held(lease)) return 0;
  size = least(size, end - begin);
  memcpy(data, lease->mount->pool + (place >> LEASE_SIZE_BITS) * LEASE_PAGE_BYTES + begin, size);
  __atomic_thread_fence(__ATOMIC_ACQUIRE);
  if (__atomic_load_n(&segment->place, __ATOMIC_ACQUIRE) != place || !is_held(lease)) return 0;
  __atomic_store_n(&segment->read_end, (uint32_t)(begin + size), __ATOMIC_RELAXED);
  __atomic_add_fetch(&segment->read_bytes, (uint32_t)size, __ATOMIC_RELAXED);
  return size;
}

size_t read_leased(struct lease* lease, uint64_t offset, char* data, size_t size) {
  if (lease->mount == NULL || lease->writes) return 0;
  size_t done = 0;
  for (size_t some = 1; some > 0 && done < size; done += some)
    some = read_some(lease, offset + done, data + done, size - done);
  lease->calls += done > 0;
  lease->moved_bytes += done;
  return done;
}

bool is_worth_renewing(struct lease* lease, uint64_t offset) {
  enum { MOST_MISSES = 64 };
  if (!is_held(lease) || offset < lease->grant.offset) return true;
  // A table that is not full reaches the end of the file.
  const uint64_t most_bytes = (uint64_t)LEASE_MOST_SEGMENTS * lease->mount->segment_bytes;
  return (lease->grant.size == most_bytes && offset - lease->grant.offset >= most_bytes) ||
         ++lease->misses > MOST_MISSES;
}

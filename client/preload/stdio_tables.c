// glibc's stdio does not call read, write and close by their names, but through a table of its own. Three of
// its entries are replaced here. Buffers keep their sizes, so output appears when it would without us.

#include <dlfcn.h>
#include <errno.h>
#include <link.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "client/preload/streams.h"

static struct {
  ssize_t (*read)(FILE*, void*, ssize_t);
  ssize_t (*write)(FILE*, const void*, ssize_t);
  int (*close)(FILE*);
} original;

// Not that of a stream with fopen's mode "c", as glibc has for its own files: no thread may be cancelled in
// those.
static int descriptor_of(const FILE* file) {
  enum { NOT_CANCELLED = 2 };
  return (file->_flags2 & NOT_CANCELLED) != 0 ? -1 : file->_fileno;
}

static ssize_t read_file(FILE* file, void* data, ssize_t size) {
  ssize_t result;
  return took(descriptor_of(file), false, data, (size_t)size, AT_POSITION, &result)
             ? result
             : original.read(file, data, size);
}

// The original writes the rest, or notes the error in the stream.
static ssize_t write_file(FILE* file, const void* data, ssize_t size) {
  ssize_t done;
  if (!took(descriptor_of(file), true, (void*)data, (size_t)size, AT_POSITION, &done))
    return original.write(file, data, size);
  if (done < 0) {
    file->_flags |= _IO_ERR_SEEN;
    return 0;
  }
  if (file->_offset >= 0) file->_offset += done;
  return done == size ? done : done + original.write(file, (const char*)data + done, size - done);
}

static int close_file(FILE* file) {
  forget(file->_fileno);
  return original.close(file);
}

// Whether the loader has made the page read-only, which depends on glibc's version.
static int is_sealed_in(struct dl_phdr_info* object, size_t size, void* page) {
  (void)size;
  const uintptr_t page_bytes = (uintptr_t)getpagesize();
  for (const ElfW(Phdr)* part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum; ++part) {
    const uintptr_t begin = object->dlpi_addr + part->p_vaddr;
    const uintptr_t end = begin + part->p_memsz;
    if (part->p_type == PT_GNU_RELRO && (uintptr_t)page + page_bytes > begin &&
        (uintptr_t)page + page_bytes <= end)
      return 1;
  }
  return 0;
}

static void replace(void** entry, void* function) {
  const size_t page_bytes = (size_t)getpagesize();
  char* const page = (char*)entry - (uintptr_t)entry % page_bytes;
  const bool sealed = dl_iterate_phdr(is_sealed_in, page) != 0;
  if (mprotect(page, page_bytes, PROT_READ | PROT_WRITE) != 0) return;
  *entry = function;
  if (sealed) mprotect(page, page_bytes, PROT_READ);
}

// The entries are found by what they hold, so nothing is assumed of their order.
__attribute__((constructor)) static void take_over_table(void) {
  enum { ENTRIES = 21 };
  const int saved_errno = errno;
  void** const table = (void**)dlsym(RTLD_NEXT, "_IO_file_jumps");
  original.read = (__typeof__(original.read))dlsym(RTLD_NEXT, "_IO_file_read");
  original.write = (__typeof__(original.write))dlsym(RTLD_NEXT, "_IO_file_write");
  original.close = (__typeof__(original.close))dlsym(RTLD_NEXT, "_IO_file_close");
  for (size_t at = 0; table != NULL && at < ENTRIES; ++at) {
    if (table[at] == NULL) continue;
    if (table[at] == (void*)original.read) replace(&table[at], (void*)read_file);
    if (table[at] == (void*)original.write) replace(&table[at], (void*)write_file);
    if (table[at] == (void*)original.close) replace(&table[at], (void*)close_file);
  }
  errno = saved_errno;
}

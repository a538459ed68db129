/* Preloaded into the service under test: it moves the process's clock and fails its disk, as a shared file says.
 * This reaches what an injected clock cannot: the scheduler, TLS and SQLite. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>
#include <unistd.h>

static volatile struct { int64_t seconds, write_error; } none, *faults = &none;

__attribute__((constructor)) static void attach(void) {
    faults = mmap(NULL, sizeof none, PROT_READ, MAP_SHARED, open(getenv("FAULTS"), O_RDONLY | O_CLOEXEC), 0);
}

int clock_gettime(clockid_t clock, struct timespec *now) {
    static int (*real)(clockid_t, struct timespec *);
    if (!real)
        real = dlsym(RTLD_NEXT, "clock_gettime");
    int result = real(clock, now);
    if (!result && clock == CLOCK_REALTIME)
        now->tv_sec += faults->seconds;
    return result;
}

time_t time(time_t *place) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return place ? *place = now.tv_sec : now.tv_sec;
}

ssize_t pwrite64(int descriptor, const void *data, size_t size, off64_t offset) {
    static ssize_t (*real)(int, const void *, size_t, off64_t);
    if (!real)
        real = dlsym(RTLD_NEXT, "pwrite64");
    if (faults->write_error)
        return errno = (int)faults->write_error, -1;
    return real(descriptor, data, size, offset);
}

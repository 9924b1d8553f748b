/* Opens perf's ring buffers, and reads the records from them. */
#include "harness/session/perf.h"

#include "harness/base/memory.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { PAGE_BYTES = 4096, LONGEST_RECORD_BYTES = 512 };
enum { LOST_COUNT_WORD = 2 }; /* PERF_RECORD_LOST holds a header, an id, and then the count */
enum { LARGEST_RING_BYTES = 256 << 10, SMALLEST_RING_BYTES = 64 << 10 };

int perf_open(struct perf_event_attr *attributes, int cpu)
{
    attributes->size = sizeof *attributes;
    return (int)syscall(SYS_perf_event_open, attributes, 0, cpu, -1, PERF_FLAG_FD_CLOEXEC);
}

static bool open_rings(struct perf_feed *feed, struct perf_event_attr attributes,
                       const cpu_set_t *cpus, struct error *error)
{
    attributes.inherit = 1;
    attributes.use_clockid = 1;
    attributes.watermark = 1;
    attributes.wakeup_watermark = (uint32_t)feed->ring_bytes / 4;
    for (uint16_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, cpus))
            continue;

        int fd = perf_open(&attributes, cpu);
        void *page = fd < 0 ? MAP_FAILED
                            : mmap(NULL, PAGE_BYTES + feed->ring_bytes, PROT_READ | PROT_WRITE,
                                   MAP_SHARED, fd, 0);

        if (page == MAP_FAILED) {
            error_set(error, ERROR_HOST, "%s failed: %s; see kernel.%s",
                      fd < 0 ? "perf_event_open" : "mapping perf's ring", strerror(errno),
                      fd < 0 ? "perf_event_paranoid" : "perf_event_mlock_kb");
            if (fd >= 0)
                close(fd);
            perf_end(feed);
            return false;
        }
        *APPEND(feed->rings, feed->ring_count) = (struct perf_ring){fd, cpu, page};
    }
    return true;
}

/*
 * Tries smaller ring buffers if the large ones cannot be mapped. By default, an unprivileged user
 * may map 516 KiB of perf buffers for each CPU (perf_event_mlock_kb). Any more counts against
 * ulimit -l. Two of the largest buffers with their header pages need 520 KiB, and the user's other
 * processes count against the limit too.
 */
bool perf_begin(struct perf_feed *feed, struct perf_event_attr attributes, const cpu_set_t *cpus,
                struct error *error)
{
    for (size_t bytes = LARGEST_RING_BYTES; bytes >= SMALLEST_RING_BYTES; bytes /= 2) {
        feed->ring_bytes = bytes;
        if (open_rings(feed, attributes, cpus, error))
            return true;
    }
    return false;
}

static void drain_ring(struct perf_feed *feed, const struct perf_ring *ring)
{
    const uint8_t *data = (const uint8_t *)ring->page + PAGE_BYTES;
    uint64_t head = __atomic_load_n(&ring->page->data_head, __ATOMIC_ACQUIRE);
    union {
        struct perf_event_header header;
        uint64_t words[LONGEST_RECORD_BYTES / sizeof(uint64_t)];
    } record;

    for (uint64_t tail = ring->page->data_tail; tail < head; tail += record.header.size) {
        /*
         * Copy word by word, because a record may wrap around the end of the ring buffer. The first
         * word is the header, which holds the record's size.
         */
        memcpy(&record.words[0], data + tail % feed->ring_bytes, 8);
        for (size_t i = 1; i < record.header.size / 8U && i < COUNT_OF(record.words); i++)
            memcpy(&record.words[i], data + (tail + 8 * i) % feed->ring_bytes, 8);
        if (record.header.type == PERF_RECORD_LOST)
            feed->lost += record.words[LOST_COUNT_WORD];
        else
            feed->consume(feed->context, &record.header, ring->cpu);
    }
    __atomic_store_n(&ring->page->data_tail, head, __ATOMIC_RELEASE);
}

void perf_drain(struct perf_feed *feed)
{
    for (size_t i = 0; i < feed->ring_count; i++)
        drain_ring(feed, &feed->rings[i]);
}

void perf_end(struct perf_feed *feed)
{
    perf_drain(feed);
    for (size_t i = 0; i < feed->ring_count; i++) {
        munmap(feed->rings[i].page, PAGE_BYTES + feed->ring_bytes);
        close(feed->rings[i].fd);
    }
    free(feed->rings);
    feed->rings = NULL;
    feed->ring_count = 0;
}

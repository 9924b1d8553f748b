/*
 * There are three ways to take the page away, and the first that works is used:
 *
 * - With userfaultfd, KVM's worker sleeps until the page is supplied. Most users may not have one
 *   that serves the kernel's faults.
 * - The page is in a file that is cut short. KVM's worker comes back without it, and the vCPU
 *   faults again until the file has grown. Mainline KVM does that, but has not promised to.
 * - The page is in a file on a disk, and is dropped from the page cache. The disk then supplies it
 *   as soon as it can.
 */
#include "harness/smoke/pager.h"

#include "harness/base/files.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/userfaultfd.h>
#include <poll.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* A vCPU that has run for this long on one read is faulting again and again. */
#define FAULTING_NS (2 * MS_NS)

static bool open_userfaultfd(struct pager *pager)
{
    struct uffdio_api api = {.api = UFFD_API};
    struct uffdio_register missing = {.range = {(uintptr_t)pager->page, PAGE_BYTES},
                                      .mode = UFFDIO_REGISTER_MODE_MISSING};

    memset(pager->page, 0, PAGE_BYTES);
    pager->way = BY_USERFAULTFD;
    pager->fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | O_NONBLOCK);
    if (pager->fd < 0)
        return false;
    if (ioctl(pager->fd, UFFDIO_API, &api) < 0)
        return false;
    return ioctl(pager->fd, UFFDIO_REGISTER, &missing) == 0;
}

static bool map_file(struct pager *pager, enum paging_way way, int fd)
{
    static const uint8_t contents[PAGE_BYTES] = {1}; /* a file system need not store zeros */

    pager_close(pager);
    pager->way = way;
    pager->fd = fd;
    if (write(fd, contents, PAGE_BYTES) != PAGE_BYTES)
        return false;
    if (fdatasync(fd) < 0)
        return false;
    return mmap(pager->page, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_FIXED, fd, 0) !=
           MAP_FAILED;
}

static bool take_away(const struct pager *pager)
{
    if (madvise(pager->page, PAGE_BYTES, MADV_DONTNEED) < 0)
        return false;
    if (pager->way == BY_CUTTING)
        return ftruncate(pager->fd, 0) == 0;
    return pager->way == BY_USERFAULTFD || posix_fadvise(pager->fd, 0, 0, POSIX_FADV_DONTNEED) == 0;
}

/* A folder in memory keeps the page. */
static bool open_file_on_disk(struct pager *pager, const char *folder)
{
    unsigned char is_resident = 1;

    if (!folder ||
        !map_file(pager, BY_DROPPING, open(folder, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600)))
        return false;
    return take_away(pager) && mincore(pager->page, PAGE_BYTES, &is_resident) == 0 &&
           !(is_resident & 1);
}

bool pager_open(struct pager *pager, struct attempt *attempt, struct page_room *room)
{
    *pager = (struct pager){.page = page_in_room(room)};
    attempt->cuts_file = false;
    if (open_userfaultfd(pager))
        return true;
    if (!attempt->cut_file_failed)
        attempt->cuts_file = map_file(pager, BY_CUTTING, memfd_create("page", MFD_CLOEXEC));
    if (attempt->cuts_file)
        return true;
    if (open_file_on_disk(pager, getenv("TMPDIR")) || open_file_on_disk(pager, "/var/tmp"))
        return true;
    pager_close(pager);
    skip(attempt, FEATURE_NONE,
         "no page can be taken away; set TMPDIR to a folder on a disk, or allow userfaultfd with "
         "sysctl vm.unprivileged_userfaultfd=1");
    return false;
}

void pager_close(struct pager *pager)
{
    if (pager->fd >= 0)
        close(pager->fd);
    pager->fd = -1;
}

bool pager_wants_another_try(struct attempt *attempt)
{
    if (!attempt->cuts_file || !attempt->cut_file_failed)
        return false;
    attempt->cuts_file = false;
    attempt->outcome = (struct outcome){0};
    return true;
}

/* On older kernels, such as Linux 6.1, a thread that sleeps there is in state D and not S. */
static bool sleeps_on_page(const struct pager *pager, const struct runner *runner)
{
    struct pollfd faults = {pager->fd, POLLIN, 0};

    if (pager->way != BY_USERFAULTFD || poll(&faults, 1, 0) <= 0)
        return false;
    return runner_is_asleep(runner) ||
           file_has_word("D", "/proc/self/task/%d/stat", runner->thread.tid);
}

/*
 * When an earlier read's page has come in, KVM has the vCPU's own thread map it. If that happens
 * late, the thread finds the page gone again, and sleeps before the guest can begin its next read.
 */
static bool is_worth_waiting(const struct pager *pager, const struct runner *runner,
                             const struct vcpu *asker)
{
    return !asker->stopping && !runner_has_ended(runner) && !sleeps_on_page(pager, runner);
}

void pager_withhold(const struct pager *pager, struct attempt *attempt, struct page_reader *reader,
                    const struct runner *runner, const struct vcpu *asker)
{
    if (!take_away(pager))
        expect(attempt, false, "the page cannot be taken away: %s", strerror(errno));

    uint64_t asked = shared_add(&reader->asked, 1) + 1;

    while (shared_load(&reader->begun) != asked && is_worth_waiting(pager, runner, asker))
        nap(NAP_NS);

    uint64_t until_ns = runner_cpu_ns(runner) + FAULTING_NS;

    while (shared_load(&reader->ended) != asked && is_worth_waiting(pager, runner, asker) &&
           !runner_is_asleep(runner) && runner_cpu_ns(runner) < until_ns)
        nap(NAP_NS);
}

void pager_supply(const struct pager *pager, struct attempt *attempt)
{
    struct uffdio_zeropage zeros = {.range = {(uintptr_t)pager->page, PAGE_BYTES}};
    int result = 0;

    if (pager->way == BY_USERFAULTFD)
        result = ioctl(pager->fd, UFFDIO_ZEROPAGE, &zeros);
    else if (pager->way == BY_CUTTING)
        result = ftruncate(pager->fd, PAGE_BYTES);
    else
        (void)*(const volatile uint8_t *)pager->page; /* waits for the disk */
    if (result < 0)
        expect(attempt, false, "the page cannot be supplied: %s", strerror(errno));
}

/*
 * Takes a page of guest memory away and supplies it later. There are three methods, and the first
 * that works is used:
 *
 * - With userfaultfd, KVM's worker sleeps until the page is supplied. Most users are not allowed a
 *   userfaultfd that handles the kernel's faults.
 *
 * - The page is in a file that is truncated. KVM's worker returns without the page, and the vCPU
 *   faults again until the file has grown. Mainline KVM behaves so, but does not promise to.
 *
 * - The page is in a file on a disk, and is dropped from the page cache. The disk then supplies the
 *   page as soon as it can.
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
    pager->method = BY_USERFAULTFD;
    pager->fd = (int)syscall(SYS_userfaultfd, O_CLOEXEC | O_NONBLOCK);
    if (pager->fd < 0)
        return false;
    if (ioctl(pager->fd, UFFDIO_API, &api) < 0)
        return false;
    return ioctl(pager->fd, UFFDIO_REGISTER, &missing) == 0;
}

static bool map_file(struct pager *pager, enum paging_method method, int fd)
{
    /* The page is not all zeros, because a file system need not store those. */
    static const uint8_t contents[PAGE_BYTES] = {1};

    pager_close(pager);
    pager->method = method;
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
    if (pager->method == BY_TRUNCATING)
        return ftruncate(pager->fd, 0) == 0;
    return pager->method == BY_USERFAULTFD ||
           posix_fadvise(pager->fd, 0, 0, POSIX_FADV_DONTNEED) == 0;
}

/* Fails if the folder is on a file system in memory, such as tmpfs, which cannot drop the page. */
static bool open_file_on_disk(struct pager *pager, const char *folder)
{
    unsigned char is_resident = 1;

    if (!folder ||
        !map_file(pager, BY_DROPPING, open(folder, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600)))
        return false;
    return take_away(pager) && mincore(pager->page, PAGE_BYTES, &is_resident) == 0 &&
           !(is_resident & 1);
}

bool pager_open(struct pager *pager, struct attempt *attempt, struct page_buffer *buffer)
{
    *pager = (struct pager){.page = page_in_buffer(buffer)};
    attempt->truncates_file = false;
    if (open_userfaultfd(pager))
        return true;
    if (!attempt->truncation_failed)
        attempt->truncates_file = map_file(pager, BY_TRUNCATING, memfd_create("page", MFD_CLOEXEC));
    if (attempt->truncates_file)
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
    if (!attempt->truncates_file || !attempt->truncation_failed)
        return false;
    attempt->truncates_file = false;
    attempt->outcome = (struct outcome){0};
    return true;
}

/*
 * Returns whether the vCPU's thread sleeps in a userfaultfd fault. On older kernels, such as Linux
 * 6.1, such a thread is in state D and not S.
 */
static bool sleeps_on_page(const struct pager *pager, const struct vcpu_thread *vcpu_thread)
{
    struct pollfd faults = {pager->fd, POLLIN, 0};

    if (pager->method != BY_USERFAULTFD || poll(&faults, 1, 0) <= 0)
        return false;
    return vcpu_thread_is_asleep(vcpu_thread) ||
           file_has_word("D", "/proc/self/task/%d/stat", vcpu_thread->thread.tid);
}

/*
 * Returns false if the caller is stopping, or if the reader's thread has ended or already sleeps on
 * the page.
 *
 * The thread can sleep on the page before the read begins. When an earlier read's page has come in,
 * KVM has the vCPU's own thread map it. If that happens late, the thread finds the page gone again,
 * and sleeps before the guest can begin its next read.
 */
static bool is_worth_waiting(const struct pager *pager, const struct vcpu_thread *vcpu_thread,
                             const struct vcpu *caller)
{
    return !caller->stopping && !vcpu_thread_has_ended(vcpu_thread) &&
           !sleeps_on_page(pager, vcpu_thread);
}

void pager_withhold(const struct pager *pager, struct attempt *attempt, struct page_reader *reader,
                    const struct vcpu_thread *vcpu_thread, const struct vcpu *caller)
{
    if (!take_away(pager))
        expect(attempt, false, "the page cannot be taken away: %s", strerror(errno));

    uint64_t asked = shared_add(&reader->asked, 1) + 1;

    while (shared_load(&reader->begun) != asked && is_worth_waiting(pager, vcpu_thread, caller))
        sleep_for_ns(SHORT_SLEEP_NS);

    uint64_t until_ns = vcpu_thread_cpu_ns(vcpu_thread) + FAULTING_NS;

    while (shared_load(&reader->ended) != asked && is_worth_waiting(pager, vcpu_thread, caller) &&
           !vcpu_thread_is_asleep(vcpu_thread) && vcpu_thread_cpu_ns(vcpu_thread) < until_ns)
        sleep_for_ns(SHORT_SLEEP_NS);
}

void pager_supply(const struct pager *pager, struct attempt *attempt)
{
    struct uffdio_zeropage zeros = {.range = {(uintptr_t)pager->page, PAGE_BYTES}};
    int result = 0;

    if (pager->method == BY_USERFAULTFD)
        result = ioctl(pager->fd, UFFDIO_ZEROPAGE, &zeros);
    else if (pager->method == BY_TRUNCATING)
        result = ftruncate(pager->fd, PAGE_BYTES);
    else
        (void)*(const volatile uint8_t *)pager->page; /* This read waits for the disk. */
    if (result < 0)
        expect(attempt, false, "the page cannot be supplied: %s", strerror(errno));
}

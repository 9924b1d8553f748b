/* Makes and removes the folders OWN/spinvisor.XXXXXX/vmN/vcpuN. */
#include "harness/host/cpu_groups.h"

#include "harness/base/clock.h"
#include "harness/base/files.h"
#include "harness/base/memory.h"
#include "harness/base/units.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define PREFIX "spinvisor."
#define TEMPLATE PREFIX "XXXXXX"

enum { RETRIES = 1000, RETRY_US = 2000 };

static int open_folder(int at, const char *path)
{
    return openat(at, path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

static bool write_setting(const char *folder, const char *name, const char *text,
                          struct error *error)
{
    AUTO_FREE char *path = formatted("%s/%s", folder, name);
    int fd = open(path, O_WRONLY | O_CLOEXEC);
    int cause = fd < 0 || write(fd, text, strlen(text)) < 0 ? errno : 0;

    if (fd >= 0)
        close(fd);
    if (cause)
        return FAIL(error, ERROR_HOST, "cannot write '%s' to %.600s: %s", text, path,
                    strerror(cause));
    return true;
}

/* Runs that share a cgroup take turns to change it. A stopped one holds nobody up for long. */
static int lock_folder(const char *folder)
{
    int fd = open_folder(AT_FDCWD, folder);

    for (int try = 0; fd >= 0 && try < RETRIES && flock(fd, LOCK_EX | LOCK_NB) < 0; try++)
        usleep(RETRY_US);
    return fd;
}

/* A thread that has been joined stays in its group for a moment longer. */
static void remove_tree(int at, const char *name, int *retries)
{
    DIR *folder = fdopendir(open_folder(at, name));

    if (!folder)
        return;
    for (const struct dirent *entry; (entry = readdir(folder));)
        if (entry->d_type == DT_DIR && *entry->d_name != '.')
            remove_tree(dirfd(folder), entry->d_name, retries);
    closedir(folder);
    while (unlinkat(at, name, AT_REMOVEDIR) < 0 && errno == EBUSY && (*retries)-- > 0)
        usleep(RETRY_US);
}

/* With the controller on, a cgroup that has processes can have no ordinary cgroups below it. */
static bool has_cpu_on_for_nothing(const char *own)
{
    char text[32];

    read_text(text, sizeof text, "%s/cgroup.stat", own);
    return !strncmp(text, "nr_descendants 0\n", strlen("nr_descendants 0\n")) &&
           file_has_word("domain", "%s/cgroup.type", own) &&
           file_has_word("threaded", "%s/cgroup.type", own);
}

/* The kernel refuses while another run has groups, and then the last run does it. */
static void turn_cpu_off(const char *own)
{
    struct error ignored;

    write_setting(own, "cgroup.subtree_control", "-cpu", &ignored);
}

/* A pid would not tell whether a run lives, since another pid namespace may share the cgroup. */
static void remove_if_stale(int at, const char *name)
{
    int fd = open_folder(at, name);
    int retries = RETRIES;

    if (fd < 0)
        return;
    if (flock(fd, LOCK_EX | LOCK_NB) == 0)
        remove_tree(at, name, &retries);
    close(fd);
}

/* Another program's cgroup could have such a name, but would hardly be threaded too. */
static bool is_a_runs_folder(const char *own, const char *name)
{
    return strlen(name) == strlen(TEMPLATE) && !strncmp(name, PREFIX, strlen(PREFIX)) &&
           file_has_word("threaded", "%s/%s/cgroup.type", own, name) &&
           !file_has_word("domain", "%s/%s/cgroup.type", own, name);
}

void cpu_groups_remove_stale(const struct delegation *delegation)
{
    DIR *own = delegation->is_granted ? fdopendir(lock_folder(delegation->folder)) : NULL;
    bool has_found_any = false;

    if (!own)
        return;
    for (const struct dirent *entry; (entry = readdir(own));) {
        if (!is_a_runs_folder(delegation->folder, entry->d_name))
            continue;
        has_found_any = true;
        remove_if_stale(dirfd(own), entry->d_name);
    }
    if (has_found_any && has_cpu_on_for_nothing(delegation->folder))
        turn_cpu_off(delegation->folder);
    closedir(own);
}

static bool refuse_folder(const char *parent, struct error *error)
{
    if (errno == EAGAIN)
        return FAIL(error, ERROR_BROKE,
                    "cannot make a cgroup in %.600s: see cgroup.max.descendants and "
                    "cgroup.max.depth",
                    parent);
    return FAIL(error, ERROR_HOST, "cannot make a cgroup in %.600s: %s", parent, strerror(errno));
}

static bool make_folder(struct cpu_groups *groups, struct error *error)
{
    AUTO_FREE char *folder = formatted("%s/" TEMPLATE, groups->own);

    if (!mkdtemp(folder))
        return refuse_folder(groups->own, error);
    groups->folder = copy_text(folder);
    groups->fd = open_folder(AT_FDCWD, folder);
    if (groups->fd < 0 || flock(groups->fd, LOCK_EX | LOCK_NB) < 0)
        return FAIL_CALL(error, "locking a cgroup", errno);
    fchmod(groups->fd, 0755);
    if (!write_setting(folder, "cgroup.type", "threaded", error))
        return FAIL_IN(error, "this process's cgroup must have no busy cgroups below it");
    if (!file_has_word("cpu", "%s/cgroup.subtree_control", groups->own)) {
        if (!write_setting(groups->own, "cgroup.subtree_control", "+cpu", error))
            return false;
        groups->has_turned_cpu_on = true;
    }
    return write_setting(folder, "cgroup.subtree_control", "+cpu", error);
}

bool cpu_groups_begin(struct cpu_groups *groups, const struct delegation *delegation,
                      struct error *error)
{
    int own_fd = lock_folder(delegation->folder);

    groups->own = copy_text(delegation->folder);

    bool ok = make_folder(groups, error);

    close(own_fd);
    return ok;
}

void cpu_groups_end(struct cpu_groups *groups)
{
    if (groups->folder) {
        int own_fd = lock_folder(groups->own);
        int retries = RETRIES;

        close(groups->fd); /* first, since running out of descriptors may be why the run ends */
        remove_tree(AT_FDCWD, groups->folder, &retries);
        if (groups->has_turned_cpu_on || has_cpu_on_for_nothing(groups->own))
            turn_cpu_off(groups->own);
        close(own_fd);
    }
    free(groups->folder);
    free(groups->own);
    *groups = (struct cpu_groups){0};
}

bool cpu_groups_add(const struct cpu_groups *groups, const char *name, struct error *error)
{
    AUTO_FREE char *folder = formatted("%s/%s", groups->folder, name);

    if (mkdir(folder, 0755) < 0)
        return refuse_folder(groups->folder, error);
    if (!write_setting(folder, "cgroup.type", "threaded", error))
        return false;
    return write_setting(folder, "cgroup.subtree_control", "+cpu", error);
}

bool cpu_groups_join(const struct cpu_groups *groups, const char *name, pid_t tid,
                     struct error *error)
{
    AUTO_FREE char *folder = formatted("%s/%s", groups->folder, name);

    return write_setting(folder, "cgroup.threads", short_text("%d", tid).text, error);
}

int cpu_groups_cap(const struct cpu_groups *groups, const char *name, uint64_t quota_ns,
                   struct error *error)
{
    AUTO_FREE char *folder = formatted("%s/%s", groups->folder, name);
    AUTO_FREE char *statistics = formatted("%s/cpu.stat", folder);
    struct short_text most =
        short_text("%" PRIu64 " %" PRIu64, quota_ns / US_NS, QUOTA_PERIOD_NS / US_NS);

    if (!write_setting(folder, "cpu.max", most.text, error)) {
        error_prefix(error, "--quota needs a kernel with CONFIG_CFS_BANDWIDTH");
        return -1;
    }

    int fd = open(statistics, O_RDONLY | O_CLOEXEC);

    if (fd < 0)
        error_from_call(error, "opening cpu.stat", errno);
    return fd;
}

double throttled_read_ns(int fd)
{
    static const char key[] = "throttled_usec ";
    char text[1024] = "";
    const char *at = pread(fd, text, sizeof text - 1, 0) > 0 ? strstr(text, key) : NULL;

    return at ? leading_number(at + strlen(key)) * US_NS : NAN;
}

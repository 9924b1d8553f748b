/* Follows "Delegation" in Linux's cgroup-v2.rst, and systemd's rules for it. */
#include "harness/host/delegation.h"

#include "harness/base/files.h"
#include "harness/base/memory.h"

#include <fcntl.h>
#include <mntent.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

static bool may_write(const char *folder, const char *name)
{
    AUTO_FREE char *path = formatted("%s/%s", folder, name);

    return faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) == 0;
}

static bool lists_this_thread(const char *folder)
{
    AUTO_FREE char *path = formatted("%s/cgroup.threads", folder);
    FILE *in = fopen(path, "re");
    bool is_listed = false;
    char line[32];

    if (!in)
        return false;
    while (!is_listed && fgets(line, sizeof line, in))
        is_listed = strtol(line, NULL, 10) == gettid();
    fclose(in);
    return is_listed;
}

/* In a container a mount may show another part of the hierarchy, so each candidate is checked. */
static bool find_folder(char folder[PATH_MAX])
{
    char text[2 * PATH_MAX] = "\n";

    read_text(text + 1, sizeof text - 1, "/proc/self/cgroup");

    char *own = strstr(text, "\n0::/");
    FILE *mounts = own ? setmntent("/proc/self/mounts", "re") : NULL;
    bool is_found = false;

    if (!mounts)
        return false;
    own += strlen("\n0::");
    own[strcspn(own, "\n")] = '\0';
    for (const struct mntent *mount; !is_found && (mount = getmntent(mounts));) {
        int length = snprintf(folder, PATH_MAX, "%s%s", mount->mnt_dir, own[1] ? own : "");

        is_found =
            length < PATH_MAX && !strcmp(mount->mnt_type, "cgroup2") && lists_this_thread(folder);
    }
    endmntent(mounts);
    return is_found;
}

static bool has_mark(const char *folder)
{
    return getxattr(folder, "user.delegate", NULL, 0) > 0 ||
           getxattr(folder, "trusted.delegate", NULL, 0) > 0;
}

static bool has_mark_above(const char *folder)
{
    AUTO_FREE char *above = copy_text(folder);

    for (char *end; (end = strrchr(above, '/'));) {
        *end = '\0';
        if (has_mark(above))
            return true;
    }
    return false;
}

/*
 * Root can write to every unit's cgroup, and a user to those of their own units. So systemd marks
 * the ones that it has delegated. Before version 251 a user sees no marks, and ownership must do.
 */
static bool is_kept_by_systemd(const char *folder)
{
    const char *suffix = strrchr(folder, '.');
    bool is_unit = suffix && (!strcmp(suffix, ".scope") || !strcmp(suffix, ".service"));

    return is_unit && !has_mark(folder) && (geteuid() == 0 || has_mark_above(folder));
}

static bool check_folder(const char *folder, struct error *error)
{
    char text[32];
    bool is_top = !read_text(text, sizeof text, "%s/cgroup.type", folder);

    if (!file_has_word("cpu", "%s/cgroup.controllers", folder))
        return FAIL(error, ERROR_HOST, "the cgroup %.400s has no cpu controller", folder);
    if (!may_write(folder, ".") || !may_write(folder, "cgroup.subtree_control") ||
        !may_write(folder, "cgroup.procs"))
        return FAIL(error, ERROR_HOST, "this process may not write to its cgroup, %.400s", folder);
    if (is_kept_by_systemd(folder))
        return FAIL(error, ERROR_HOST, "systemd has not delegated the cgroup %.400s", folder);
    if (is_top && !file_has_word("cpu", "%s/cgroup.subtree_control", folder))
        return FAIL(error, ERROR_HOST,
                    "this process is in the top cgroup, where turning on the cpu controller would "
                    "change the whole host");
    return true;
}

struct delegation delegation_find(void)
{
    struct delegation delegation = {0};

    if (find_folder(delegation.folder))
        delegation.is_granted = check_folder(delegation.folder, &delegation.why_not);
    else
        error_set(&delegation.why_not, ERROR_HOST, "no cgroup2 mount shows this process's cgroup");
    return delegation;
}

const char *delegation_remedy(void)
{
    return geteuid() ? "use --emulate, or: systemd-run --user --scope -p Delegate=yes spinvisor ..."
                     : "use --emulate, or: systemd-run --scope -p Delegate=yes spinvisor ...";
}

/* Follows "Delegation" in Linux's cgroup-v2.rst, and systemd's rules for it. */
#include "harness/host/delegation.h"

#include "harness/base/files.h"
#include "harness/base/memory.h"

#include <fcntl.h>
#include <mntent.h>
#include <spawn.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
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
 * Root can write to every unit's cgroup, and a user to those of their own units. So the system's
 * manager marks the ones that it has delegated. A user's manager marks none, and has to be asked.
 * Before version 251 a user sees no marks, and ownership must do.
 */
static bool is_kept_by_systemd(const char *folder)
{
    const char *suffix = strrchr(folder, '.');
    bool is_unit = suffix && (!strcmp(suffix, ".scope") || !strcmp(suffix, ".service"));

    return is_unit && !has_mark(folder) && (geteuid() == 0 || has_mark_above(folder));
}

static bool check_folder(struct delegation *delegation)
{
    const char *folder = delegation->folder;
    struct error *error = &delegation->why_not;
    char text[32];
    bool is_top = !read_text(text, sizeof text, "%s/cgroup.type", folder);

    if (!file_has_word("cpu", "%s/cgroup.controllers", folder))
        return FAIL(error, ERROR_HOST, "the cgroup %.400s has no cpu controller", folder);
    if (!may_write(folder, ".") || !may_write(folder, "cgroup.subtree_control") ||
        !may_write(folder, "cgroup.procs"))
        return FAIL(error, ERROR_HOST, "this process may not write to its cgroup, %.400s", folder);
    if (is_kept_by_systemd(folder)) {
        delegation->is_up_to_systemd = strstr(folder, "/user@") != NULL;
        return FAIL(error, ERROR_HOST, "systemd has not delegated the cgroup %.400s", folder);
    }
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
        delegation.is_granted = check_folder(&delegation);
    else
        error_set(&delegation.why_not, ERROR_HOST, "no cgroup2 mount shows this process's cgroup");
    return delegation;
}

/* The first line of systemctl's answer, or an empty one. */
static void ask_systemctl(char *unit, char *answer, int bytes)
{
    char *const command[] = {(char[]){"systemctl"},
                             (char[]){"--user"},
                             (char[]){"show"},
                             (char[]){"--property=Delegate"},
                             (char[]){"--"},
                             unit,
                             NULL};
    posix_spawn_file_actions_t actions;
    FILE *output = fdopen(memfd_create("systemctl", MFD_CLOEXEC), "r");
    pid_t child;

    *answer = '\0';
    if (!output)
        return;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, fileno(output), STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    if (posix_spawnp(&child, command[0], &actions, NULL, command, environ) == 0)
        waitpid(child, NULL, 0);
    posix_spawn_file_actions_destroy(&actions);
    rewind(output);
    if (!fgets(answer, bytes, output))
        *answer = '\0';
    fclose(output);
}

void delegation_ask(struct delegation *delegation)
{
    char answer[32];

    if (!delegation->is_up_to_systemd)
        return;
    ask_systemctl(strrchr(delegation->folder, '/') + 1, answer, sizeof answer);
    delegation->is_granted = !strcmp(answer, "Delegate=yes\n");
    if (!*answer)
        error_set(&delegation->why_not, ERROR_HOST,
                  "systemctl --user does not say whether the cgroup %.400s is delegated",
                  delegation->folder);
}

const char *delegation_remedy(void)
{
    return geteuid() ? "use --emulate, or: systemd-run --user --scope -p Delegate=yes spinvisor ..."
                     : "use --emulate, or: systemd-run --scope -p Delegate=yes spinvisor ...";
}

/* Reads the CPU controller's files, of cgroup version 1 or 2. */
#include "harness/host/cgroup.h"

#include "harness/base/files.h"

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static void add_level(struct cgroup *cgroup, const char *mount, const char *path)
{
    double quota_us = (double)read_number("%s%s/cpu.cfs_quota_us", mount, path);
    double period_us = (double)read_number("%s%s/cpu.cfs_period_us", mount, path);
    char text[1024];
    char *rest;

    if (read_text(text, sizeof text, "%s%s/cpu.max", mount, path)) {
        quota_us = strtod(text, &rest);
        period_us = strtod(rest, NULL);
    }
    if (quota_us <= 0)
        return;
    cgroup->quota = fmin(cgroup->quota, quota_us / period_us);
    read_text(text, sizeof text, "%s%s/cpu.stat", mount, path);
    rest = strstr(text, "nr_throttled ");
    if (rest)
        cgroup->throttles += strtoull(strchr(rest, ' '), NULL, 10);
}

struct cgroup cgroup_read(void)
{
    struct cgroup cgroup = {.quota = NAN};
    char text[PATH_MAX];
    char *rest = text;

    read_text(text, sizeof text, "/proc/self/cgroup");
    for (char *line; (line = strsep(&rest, "\n"));) {
        bool is_version1 = strstr(line, ":cpu:") || strstr(line, ":cpu,");
        char *path = strchr(line, '/');

        if (!path || (!is_version1 && strncmp(line, "0::", 3) != 0))
            continue;
        for (char *end = path + strlen(path); end; end = strrchr(path, '/')) {
            *end = '\0';
            add_level(&cgroup, is_version1 ? "/sys/fs/cgroup/cpu" : "/sys/fs/cgroup", path);
        }
    }
    return cgroup;
}

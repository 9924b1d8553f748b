/* Reads the steal column of /proc/stat. */
#include "harness/host/steal.h"

#include "harness/base/clock.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { STEAL_COLUMN = 8 };

/* The line is "cpu3" and its columns. */
static double ticks_in(char *line, const cpu_set_t *cpus)
{
    char *at = line + strlen("cpu");
    unsigned long cpu = *at == ' ' ? CPU_SETSIZE : strtoul(at, &at, 10);
    double ticks = 0;

    for (int column = 1; column <= STEAL_COLUMN; column++)
        ticks = strtod(at, &at);
    return cpu < CPU_SETSIZE && CPU_ISSET(cpu, cpus) ? ticks : 0;
}

struct host_steal host_steal_so_far(const cpu_set_t *cpus)
{
    struct host_steal steal = {.at_ns = now_ns()};
    FILE *in = fopen("/proc/stat", "re");
    char line[256];

    if (!in)
        return steal;
    while (fgets(line, sizeof line, in) && !strncmp(line, "cpu", strlen("cpu")))
        steal.ticks += ticks_in(line, cpus) / CPU_COUNT(cpus);
    fclose(in);
    return steal;
}

double host_steal_share(struct host_steal before, struct host_steal after)
{
    double sure_ticks = fmax(0, after.ticks - before.ticks - 1); /* each count was rounded down */
    double tick_ns = (double)SECOND_NS / (double)sysconf(_SC_CLK_TCK);

    return fmin(1, sure_ticks * tick_ns / (double)(after.at_ns - before.at_ns));
}

#include "harness/host/cpus.h"

#include "harness/base/files.h"
#include "harness/base/memory.h"

#include <ctype.h>

cpu_set_t cpus_allowed(void)
{
    cpu_set_t cpus;

    CPU_ZERO(&cpus);
    sched_getaffinity(0, sizeof cpus, &cpus);
    return cpus;
}

static bool read_cpu(const char **text, size_t *cpu)
{
    char *end;

    if (!isdigit((unsigned char)**text))
        return false;
    *cpu = strtoul(*text, &end, 10);
    *text = end;
    return *cpu < CPU_SETSIZE;
}

bool cpus_parse(const char *text, cpu_set_t *cpus, struct error *error)
{
    CPU_ZERO(cpus);
    for (const char *at = text;; at++) {
        size_t first = 0, last;
        bool ok = read_cpu(&at, &first);

        last = first;
        if (ok && *at == '-') {
            at++;
            ok = read_cpu(&at, &last);
        }
        if (!ok || last < first || (*at && *at != ','))
            return FAIL(error, ERROR_USAGE, "'%.80s' is not a list of CPUs below %d, such as 0-3,8",
                        text, CPU_SETSIZE);
        for (size_t cpu = first; cpu <= last; cpu++) {
            if (CPU_ISSET(cpu, cpus))
                return FAIL(error, ERROR_USAGE, "'%.80s' names CPU %zu twice", text, cpu);
            CPU_SET(cpu, cpus);
        }
        if (!*at)
            return true;
    }
}

char *cpus_text(const cpu_set_t *cpus)
{
    char *text;
    size_t length;
    FILE *out = must(open_memstream(&text, &length));

    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        size_t first = cpu;

        if (!CPU_ISSET(cpu, cpus))
            continue;
        while (CPU_ISSET(cpu + 1, cpus))
            cpu++;
        fprintf(out, "%s%zu", ftell(out) ? "," : "", first);
        if (cpu > first)
            fprintf(out, "-%zu", cpu);
    }
    fclose(out);
    return text;
}

uint32_t cpus_in_order(const cpu_set_t *cpus, uint16_t order[CPU_SETSIZE])
{
    cpu_set_t cores_seen, siblings;
    uint32_t cores = 0;

    CPU_ZERO(&cores_seen);
    CPU_ZERO(&siblings);
    for (uint16_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, cpus))
            continue;

        /* A core goes by the number of its first thread. */
        int64_t first =
            read_number("/sys/devices/system/cpu/cpu%u/topology/thread_siblings_list", cpu);
        size_t core = first < 0 ? cpu : (size_t)first;

        if (CPU_ISSET(core, &cores_seen))
            CPU_SET(cpu, &siblings);
        else
            order[cores++] = cpu;
        CPU_SET(core, &cores_seen);
    }
    for (uint32_t cpu = 0, count = cores; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, &siblings))
            order[count++] = (uint16_t)cpu;
    return cores;
}

cpu_set_t cpus_first(uint32_t count)
{
    cpu_set_t allowed = cpus_allowed(), chosen;
    uint16_t order[CPU_SETSIZE] = {0};

    cpus_in_order(&allowed, order);
    CPU_ZERO(&chosen);
    for (uint32_t i = 0; i < count && i < (uint32_t)CPU_COUNT(&allowed); i++)
        CPU_SET(order[i], &chosen);
    return chosen;
}

bool cpus_mix_core_types(const cpu_set_t *cpus)
{
    char text[256];
    cpu_set_t small;
    struct error ignored;

    if (!read_text(text, sizeof text, "/sys/devices/cpu_atom/cpus") ||
        !cpus_parse(text, &small, &ignored))
        return false;
    CPU_AND(&small, &small, cpus);
    return CPU_COUNT(&small) && !CPU_EQUAL(&small, cpus);
}

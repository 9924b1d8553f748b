/* CPU lists, and what sysfs says of each CPU. */
#include "harness/host/cpus.h"

#include "harness/base/files.h"
#include "harness/base/memory.h"
#include "harness/base/units.h"

#include <ctype.h>

cpu_set_t cpus_allowed(void)
{
    cpu_set_t cpus;

    CPU_ZERO(&cpus);
    sched_getaffinity(0, sizeof cpus, &cpus);
    return cpus;
}

cpu_set_t cpus_move_to(cpu_set_t cpus)
{
    cpu_set_t before = cpus_allowed();

    sched_setaffinity(0, sizeof cpus, &cpus);
    return before;
}

cpu_set_t cpus_just(size_t cpu)
{
    cpu_set_t cpus = {0};

    CPU_SET(cpu, &cpus);
    return cpus;
}

/* A file of sysfs that holds a list. Empty if there is none. */
static cpu_set_t read_list(const char *path)
{
    char text[4096];
    struct error ignored;
    cpu_set_t set;

    read_text(text, sizeof text, "%s", path);
    if (!cpus_parse(text, &set, &ignored))
        CPU_ZERO(&set);
    return set;
}

cpu_set_t cpus_isolated(void)
{
    return read_list("/sys/devices/system/cpu/isolated");
}

/* The kernel cuts a request down to the cpuset, so asking is the way to find out. */
static cpu_set_t allowed_with(cpu_set_t more)
{
    cpu_set_t allowed = cpus_allowed();

    CPU_OR(&more, &more, &allowed);
    if (CPU_EQUAL(&more, &allowed))
        return allowed;
    cpus_move_to(more);
    return cpus_move_to(allowed);
}

cpu_set_t cpus_usable(void)
{
    return allowed_with(cpus_isolated());
}

bool cpus_are_still_there(const cpu_set_t *cpus, struct error *error)
{
    cpu_set_t there = allowed_with(*cpus);
    cpu_set_t lost;

    CPU_AND(&there, &there, cpus);
    CPU_XOR(&lost, &there, cpus);
    if (!CPU_COUNT(&lost))
        return true;

    AUTO_FREE char *text = cpus_text(&lost);

    return FAIL(error, ERROR_HOST, "CPU %s has gone offline, or has left this process's cpuset",
                text);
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
    FILE *out = or_exit(open_memstream(&text, &length));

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

static int64_t socket_of(size_t cpu)
{
    return read_number("/sys/devices/system/cpu/cpu%zu/topology/physical_package_id", cpu);
}

/* Some servers number their CPUs alternately across the sockets. The sort is stable. */
static void sort_by_socket(uint16_t *cpus, uint32_t count)
{
    int64_t sockets[CPU_SETSIZE];

    for (uint32_t sorted = 0; sorted < count; sorted++) {
        uint16_t cpu = cpus[sorted];
        uint32_t place = sorted;

        sockets[cpu] = socket_of(cpu);
        for (; place > 0 && sockets[cpus[place - 1]] > sockets[cpu]; place--)
            cpus[place] = cpus[place - 1];
        cpus[place] = cpu;
    }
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
    sort_by_socket(order, cores);
    for (uint32_t cpu = 0, count = cores; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, &siblings))
            order[count++] = (uint16_t)cpu;
    return cores;
}

cpu_set_t cpus_first(cpu_set_t cpus, uint64_t count)
{
    uint16_t order[CPU_SETSIZE] = {0};
    uint64_t available = (uint64_t)CPU_COUNT(&cpus);

    cpus_in_order(&cpus, order);
    for (uint64_t i = count; i < available; i++)
        CPU_CLR(order[i], &cpus);
    return cpus;
}

bool cpus_mix_core_types(const cpu_set_t *cpus)
{
    cpu_set_t small = read_list("/sys/devices/cpu_atom/cpus");

    CPU_AND(&small, &small, cpus);
    return CPU_COUNT(&small) && !CPU_EQUAL(&small, cpus);
}

cpu_set_t cpus_sockets(const cpu_set_t *cpus)
{
    cpu_set_t sockets = {0};

    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++)
        if (CPU_ISSET(cpu, cpus))
            CPU_SET((size_t)socket_of(cpu), &sockets); /* which ignores a -1 */
    return sockets;
}

cpu_set_t cpus_on_node(size_t node)
{
    return read_list(short_text("/sys/devices/system/node/node%zu/cpulist", node).text);
}

cpu_set_t cpus_nodes(const cpu_set_t *cpus)
{
    cpu_set_t nodes = read_list("/sys/devices/system/node/has_cpu");

    for (size_t node = 0; node < CPU_SETSIZE; node++) {
        if (!CPU_ISSET(node, &nodes))
            continue;

        cpu_set_t ours = cpus_on_node(node);

        CPU_AND(&ours, &ours, cpus);
        if (!CPU_COUNT(&ours))
            CPU_CLR(node, &nodes);
    }
    return nodes;
}

/* The list command: what the registries hold. */
#include "guest/workload.h"
#include "harness/base/memory.h"
#include "harness/cli/commands.h"
#include "harness/config/config.h"

static json_t *tunable_json(const char *name, const char *preset, const char *summary)
{
    return json_pack("{ss ss ss}", "name", name, "default", preset, "summary", summary);
}

static json_t *lock_json(const struct lock_type *type)
{
    json_t *tunables = json_array();
    json_t *events = json_array();

    for (size_t i = 0; tunable_names(type, i); i++)
        json_array_append_new(tunables,
                              tunable_json(type->tunables[i].name, type->tunables[i].preset,
                                           type->tunables[i].summary));
    for (size_t i = 0; i < LOCK_EVENTS; i++)
        if (type->events[i])
            json_array_append_new(events, json_string(type->events[i]));
    return json_pack("{ss ss? si sb sb sb sb sb so so}", "name", type->name, "summary",
                     type->summary, "bytes", (int)type->bytes, "fifo", type->fifo, "queue",
                     type->queue != QUEUE_NONE, "faulty", type->faulty, "uses_spin",
                     type->uses_spin, "uses_tau", type->uses_tau, "tunables", tunables, "events",
                     events);
}

static void print_json(void)
{
    json_t *locks = json_array();
    json_t *workloads = json_array();
    json_auto_t *all = json_pack("{so so}", "locks", locks, "workloads", workloads);

    for (size_t i = 0; lock_at(i); i++)
        json_array_append_new(locks, lock_json(lock_at(i)));
    for (size_t i = 0; workload_at(i); i++)
        json_array_append_new(workloads, json_pack("{ss ss ss}", "name", workload_at(i)->name,
                                                   "summary", workload_at(i)->summary, "invariant",
                                                   workload_at(i)->invariant));
    json_dumpf(all, stdout, RECORD_DUMP_FLAGS);
    putchar('\n');
}

static void print_tables(void)
{
    struct table locks = table_with("lock|>bytes|takes|");
    struct table tunables = table_with("lock|--tune|");
    struct table workloads = table_with("workload|");

    for (size_t lock = 0; lock_at(lock); lock++) {
        const struct lock_type *type = lock_at(lock);

        table_cell(&locks, type->name);
        table_cell(&locks, word("%zu", type->bytes).text);
        table_cell(
            &locks,
            word("%s%s", type->uses_spin ? "--spin " : "", type->uses_tau ? "--tau" : "").text);
        table_cell(&locks, type->summary ? type->summary : "");
        for (size_t i = 0; tunable_names(type, i); i++) {
            table_cell(&tunables, i ? "" : type->name);
            table_cell(&tunables,
                       word("%s=%s", type->tunables[i].name, type->tunables[i].preset).text);
            table_cell(&tunables, type->tunables[i].summary);
        }
    }
    for (size_t i = 0; workload_at(i); i++)
        table_cells(&workloads, workload_at(i)->name, workload_at(i)->summary, NULL);
    table_print(&locks, FORMAT_TABLE, stdout);
    putchar('\n');
    table_print(&tunables, FORMAT_TABLE, stdout);
    putchar('\n');
    table_print(&workloads, FORMAT_TABLE, stdout);
}

bool list_main(const struct arguments *arguments, struct error *error)
{
    (void)error;
    if (arguments->format == FORMAT_JSON)
        print_json();
    else
        print_tables();
    return true;
}

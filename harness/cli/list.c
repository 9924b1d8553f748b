/* The list command: what the registries hold. */
#include "guest/workload.h"
#include "harness/cli/commands.h"

static json_t *tunables_json(const struct tunable *tunables, size_t most)
{
    json_t *json = json_array();

    for (const struct tunable *one = tunables; one < tunables + most && one->name; one++)
        json_array_append_new(json, json_pack("{ss ss ss}", "name", one->name, "default",
                                              one->preset, "summary", one->summary));
    return json;
}

static json_t *workload_json(const struct workload *workload)
{
    return json_pack("{ss ss ss sb so}", "name", workload->name, "summary", workload->summary,
                     "invariant", workload->invariant, "needs_kvm_wake", workload->take_ipi != NULL,
                     "tunables", tunables_json(workload->tunables, WORKLOAD_TUNABLES));
}

static json_t *lock_json(const struct lock_type *type)
{
    json_t *tunables = tunables_json(type->tunables, LOCK_TUNABLES);
    json_t *events = json_array();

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
        json_array_append_new(workloads, workload_json(workload_at(i)));
    json_print_line(all, stdout);
}

static void add_tunables(struct table *table, const char *owner, const struct tunable *tunables,
                         size_t most)
{
    for (size_t i = 0; i < most && tunables[i].name; i++)
        table_cells(table, i ? "" : owner,
                    short_text("%s=%s", tunables[i].name, tunables[i].preset).text,
                    tunables[i].summary, NULL);
}

static void print_tables(void)
{
    struct table locks = table_with("lock|>bytes|takes|");
    struct table tunables = table_with("for|--tune|");
    struct table workloads = table_with("workload|");

    for (size_t lock = 0; lock_at(lock); lock++) {
        const struct lock_type *type = lock_at(lock);
        struct short_text takes =
            short_text("%s%s", type->uses_spin ? "--spin " : "", type->uses_tau ? "--tau" : "");

        table_cells(&locks, type->name, short_text("%zu", type->bytes).text, takes.text,
                    type->summary ? type->summary : "", NULL);
        add_tunables(&tunables, type->name, type->tunables, LOCK_TUNABLES);
    }
    for (size_t i = 0; workload_at(i); i++) {
        const struct workload *workload = workload_at(i);

        table_cells(&workloads, workload->name, workload->summary, NULL);
        add_tunables(&tunables, workload->name, workload->tunables, WORKLOAD_TUNABLES);
    }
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

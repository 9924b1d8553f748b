/* Exits by the hardware's reason: in a record, and as a table. */
#include "harness/base/memory.h"
#include "harness/records/record.h"

static json_t *counts_json(const struct exit_trace *trace, struct exit_tallies tallies)
{
    json_t *json = trace->is_available ? json_object() : json_null();

    for (size_t i = 0; i < tallies.count; i++)
        json_put_count(json, exits_reason_name(trace, tallies.items[i].reason).text,
                       tallies.items[i].count);
    return json;
}

static json_t *times_json(const struct exit_trace *trace, struct exit_tallies tallies)
{
    json_t *json = trace->is_available ? json_object() : json_null();
    double all_ns = 0;

    for (size_t i = 0; i < tallies.count; i++)
        all_ns += (double)tallies.items[i].total_ns;
    for (size_t i = 0; i < tallies.count; i++) {
        const struct exit_tally *tally = &tallies.items[i];
        double total_ns = tally->timed ? (double)tally->total_ns : NAN;
        json_t *one = json_object();

        json_put_count(one, "count", tally->count);
        json_put(one, "share", json_measured(total_ns / all_ns));
        json_put(one, "total_ns", json_count(total_ns));
        json_put(one, "mean_ns", json_count(total_ns / (double)tally->timed));
        json_put(one, "max_ns", json_count(tally->timed ? (double)tally->longest_ns : NAN));
        json_put(json, exits_reason_name(trace, tally->reason).text, one);
    }
    return json;
}

void record_add_reasons(json_t *exits, const struct exit_trace *trace)
{
    struct exit_tallies all = exits_in_all(trace);

    json_put(exits, "by_reason", counts_json(trace, all));
    json_put(exits, "time_by_reason", times_json(trace, all));
    free(all.items);
}

void record_add_vcpu_reasons(json_t *exits, const struct vcpu_thread *vcpu_thread)
{
    const struct exit_trace *trace = &vcpu_thread->session->exits;
    const struct thread_exits *thread = exits_of_thread(trace, (uint32_t)vcpu_thread->thread.tid);

    json_put(exits, "by_reason", counts_json(trace, thread->tallies));
}

struct reason_row {
    const char *name;
    const json_t *times;
};

static int costliest_first(const void *one, const void *other)
{
    return ORDER(fmax(0, number_at(((const struct reason_row *)other)->times, "total_ns")),
                 fmax(0, number_at(((const struct reason_row *)one)->times, "total_ns")));
}

void record_print_reasons(const json_t *record, FILE *out)
{
    AUTO_FREE struct reason_row *rows = NULL;
    size_t count = 0;
    const char *name;
    json_t *times;

    json_object_foreach (json_at(record, "exits.time_by_reason"), name, times)
        *APPEND(rows, count) = (struct reason_row){name, times};
    if (!count)
        return;
    sort(rows, count, sizeof *rows, costliest_first);

    struct table table = table_with("exit|>count|>share of time|>mean|>longest");

    for (size_t i = 0; i < count; i++)
        table_cells(&table, rows[i].name,
                    short_text("%.0f", number_at(rows[i].times, "count")).text,
                    rounded_share(number_at(rows[i].times, "share")).text,
                    rounded_time(number_at(rows[i].times, "mean_ns")).text,
                    rounded_time(number_at(rows[i].times, "max_ns")).text, NULL);
    fputc('\n', out);
    table_print(&table, FORMAT_TABLE, out);
}

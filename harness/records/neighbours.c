/* The part of a record that is about the neighbour VMs. */
#include "harness/records/record.h"

json_t *record_neighbours(const struct session *session)
{
    const struct plan *plan = &session->plan;
    json_t *neighbours = json_array();

    for (uint32_t vm = plan->vms - plan->neighbours; vm < session->guests_created; vm++) {
        const struct guest *guest = &session->guests[vm];
        const char *name = guest->job->only_computes ? "busy" : lock_named(guest->job->lock)->name;
        double rate = guest->counts[COUNTER_OPS] / session->result.seconds;
        json_t *json = json_pack("{ss}", "lock", name);

        json_put(json, "ops_per_s", json_measured(rate));
        json_put(json, "cpu_seconds", json_real(guest->counts[COUNTER_RUN_NS] / (double)SECOND_NS));
        json_array_append_new(neighbours, json);
    }
    return neighbours;
}

double record_neighbours_sum(const json_t *record, const char *key)
{
    const json_t *neighbours = json_at(record, "neighbours");
    double sum = json_array_size(neighbours) ? 0 : NAN;

    for (size_t i = 0; i < json_array_size(neighbours); i++)
        sum += number_at(json_array_get(neighbours, i), key);
    return sum;
}

double record_neighbours_cpu_share(const json_t *record)
{
    double theirs = record_neighbours_sum(record, "cpu_seconds");

    return theirs / (theirs + number_at(record, "result.cpu_seconds"));
}

/* The counts of each --interval: in a record, as CSV, and as a line while the run goes on. */
#include "harness/base/memory.h"
#include "harness/records/reader.h"
#include "harness/records/record.h"

#include <inttypes.h>
#include <string.h>

static json_t *counts_json(const struct session *session, size_t vcpu_thread, size_t counter)
{
    bool is_given = !isnan(session->vcpu_threads[vcpu_thread].counts[series_counters[counter].id]);
    json_t *json = is_given ? json_array() : json_null();

    for (size_t interval = 0; is_given && interval < session->series.count; interval++)
        json_array_append_new(json,
                              json_count(series_growth(session, interval, vcpu_thread, counter)));
    return json;
}

static json_t *vcpu_json(const struct session *session, size_t vcpu_thread)
{
    json_t *json = json_object();
    json_t *exits = json_object();

    json_put_count(json, "vm", session->vcpu_threads[vcpu_thread].vm);
    json_put_count(json, "id", session->vcpu_threads[vcpu_thread].id);
    for (size_t counter = 0; counter < SERIES_COUNTERS; counter++) {
        const char *name = series_counters[counter].name;
        const char *dot = strchr(name, '.');

        json_put(dot ? exits : json, dot ? dot + 1 : name,
                 counts_json(session, vcpu_thread, counter));
    }
    json_put(json, "exits", exits);
    return json;
}

json_t *record_series(const struct session *session)
{
    if (!session->series.count)
        return json_null();

    json_t *seconds = json_array();
    json_t *vcpus = json_array();

    for (size_t interval = 0; interval < session->series.count; interval++)
        json_array_append_new(seconds, json_real(session->series.seconds[interval]));
    for (size_t vcpu_thread = 0; vcpu_thread < session->measured_count; vcpu_thread++)
        json_array_append_new(vcpus, vcpu_json(session, vcpu_thread));
    return json_pack("{so so}", "seconds", seconds, "vcpus", vcpus);
}

/* No count grows by more than one in a nanosecond. A late sample takes the room of two. */
static bool series_fits(const struct config *config, uint64_t interval_ns)
{
    enum { BYTES_BESIDE = 128 << 10, BYTES_FOR_VCPU = 1024, BYTES_FOR_SECONDS = 24 };
    uint64_t vcpus = config->vms * config->vcpus;
    uint64_t count_bytes = strlen(short_text("%" PRIu64 ",", interval_ns).text);
    uint64_t interval_bytes = vcpus * SERIES_COUNTERS * count_bytes + BYTES_FOR_SECONDS;
    uint64_t intervals = (config->duration_ns + interval_ns - 1) / interval_ns;

    return BYTES_BESIDE + vcpus * BYTES_FOR_VCPU + intervals * interval_bytes <= MAX_RECORD_BYTES;
}

bool record_check_series(const struct config *config, struct error *error)
{
    static const uint64_t steps[] = {1, 2, 5};

    if (!config->interval_ns || series_fits(config, config->interval_ns))
        return true;
    for (uint64_t decade_ns = MS_NS;; decade_ns *= 10) {
        for (size_t i = 0; i < COUNT_OF(steps); i++) {
            uint64_t interval_ns = earlier(steps[i] * decade_ns, config->duration_ns);

            if (interval_ns > config->interval_ns && series_fits(config, interval_ns))
                return FAIL(error, ERROR_USAGE,
                            "this series would not fit in a record of %d MiB; --interval %s would",
                            MAX_RECORD_BYTES >> 20, time_text(interval_ns).text);
        }
    }
}

static void print_vcpu_rows(const json_t *vcpu, size_t interval, double seconds, FILE *out)
{
    for (size_t counter = 0; counter < SERIES_COUNTERS; counter++) {
        const char *name = series_counters[counter].name;
        const json_t *count = json_array_get(json_at(vcpu, name), interval);

        if (json_is_number(count))
            fprintf(out, "%.9f,%.0f,%.0f,%s,%.0f\n", seconds, number_at(vcpu, "vm"),
                    number_at(vcpu, "id"), name, json_number_value(count));
    }
}

void record_print_series(const json_t *record, FILE *out)
{
    const json_t *vcpus = json_at(record, "series.vcpus");
    size_t interval;
    json_t *seconds;

    fputs("seconds,vm,vcpu,counter,value\n", out);
    json_array_foreach (json_at(record, "series.seconds"), interval, seconds)
        for (size_t i = 0; i < json_array_size(vcpus); i++)
            print_vcpu_rows(json_array_get(vcpus, i), interval, json_number_value(seconds), out);
}

static double sum_over_vcpus(const struct session *session, size_t interval, enum counter_id id)
{
    size_t counter = 0;
    double sum = 0;

    while (series_counters[counter].id != id)
        counter++;
    for (size_t vcpu_thread = 0; vcpu_thread < session->measured_count; vcpu_thread++)
        sum += series_growth(session, interval, vcpu_thread, counter);
    return sum;
}

/* A column stays even if the host does not give it, so that the lines always look the same. */
void record_print_interval(const struct session *session, FILE *out)
{
    static const struct {
        const char *heading;
        enum counter_id id;
    } columns[] = {
        {"ops", COUNTER_OPS},         {"exits", COUNTER_EXITS},
        {"halt", COUNTER_HALT_EXITS}, {"hypercall", COUNTER_HYPERCALL_EXITS},
        {"irq", COUNTER_IRQ_EXITS},   {"pause", COUNTER_PAUSE_EXITS},
        {"halts", COUNTER_HALTS},     {"kicks", COUNTER_KICKS},
        {"steal", COUNTER_STEAL_NS},
    };
    size_t interval = session->series.count - 1;

    if (interval == 0) {
        fputs("seconds", out);
        for (size_t i = 0; i < COUNT_OF(columns); i++)
            fprintf(out, " %9s", columns[i].heading);
        fputc('\n', out);
    }
    fprintf(out, "%7.3f", session->series.seconds[interval]);
    for (size_t i = 0; i < COUNT_OF(columns); i++) {
        double sum = sum_over_vcpus(session, interval, columns[i].id);

        if (columns[i].id == COUNTER_STEAL_NS || isnan(sum))
            fprintf(out, " %9s", rounded_time(sum).text);
        else
            fprintf(out, " %9.0f", sum);
    }
    fputc('\n', out);
    fflush(out);
}

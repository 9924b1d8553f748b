/* Runs the combinations in shuffled rounds, and resumes from a file. */
#include "harness/sweep/sweep.h"

#include "guest/workload.h"
#include "harness/base/files.h"
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/records/reader.h"
#include "harness/records/writer.h"
#include "harness/sweep/progress.h"

#include <string.h>
#include <unistd.h>

/* Equal for runs that can stand in for each other: the same platform and every flag the same. */
static char *identity(const json_t *record)
{
    AUTO_FREE char *platform = record_platform_key(record);
    json_auto_t *values = json_array();

    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++) {
        json_t *value = json_object_get(json_at(record, "config"), flags[id].field);

        json_array_append(values, value ? value : json_null());
    }

    AUTO_FREE char *config = must(json_dumps(values, RECORD_DUMP_FLAGS | JSON_SORT_KEYS));

    return formatted("%s%s", platform, config);
}

/* From identities to positions. It keeps only the first combination of each identity. */
static json_t *index_combinations(struct sweep *sweep, const struct host *host)
{
    json_t *index = json_object();
    size_t kept = 0;

    for (size_t i = 0; i < sweep->count; i++) {
        json_auto_t *record = record_begin(&sweep->combinations[i].config, host);
        AUTO_FREE char *key = identity(record);

        if (!json_object_get(index, key)) {
            json_put_count(index, key, kept);
            sweep->combinations[kept++] = sweep->combinations[i];
        }
    }
    sweep->count = kept;
    return index;
}

bool sweep_bind(struct sweep *sweep, const struct host *host, struct error *error)
{
    for (size_t i = 0; i < sweep->count; i++)
        if (!config_bind(&sweep->combinations[i].config, host, error))
            return false;
    json_decref(index_combinations(sweep, host));
    return true;
}

static void count_run(struct sweep *sweep, struct combination *combination, json_t *record)
{
    combination->group = summary_add(&sweep->summary, record);
    combination->runs_done++;
    sweep->failures += record_status(record) != STATUS_OK;
}

struct resumption {
    struct sweep *sweep;
    struct host *host;
    json_t *index;
    bool is_calibrated;
};

static void resume_from(void *context, json_t *record)
{
    struct resumption *resumption = context;
    AUTO_FREE char *key = identity(record);
    const json_t *position = json_object_get(resumption->index, key);

    if (!position || record_status(record) == STATUS_INTERRUPTED)
        return;
    count_run(resumption->sweep, &resumption->sweep->combinations[json_integer_value(position)],
              record);
    if (!resumption->is_calibrated)
        resumption->is_calibrated = calibration_of(record, &resumption->host->calibration);
}

bool sweep_resume(struct sweep *sweep, const char *path, struct host *host, struct error *error)
{
    json_auto_t *index = index_combinations(sweep, host);
    struct resumption resumption = {sweep, host, index, false};
    struct reader reader = {.consume = resume_from, .context = &resumption};

    if (access(path, F_OK) < 0)
        return true;
    return reader_read_path(&reader, path, error);
}

static uint64_t runs_left(const struct sweep *sweep, const struct combination *combination)
{
    return combination->runs_done < sweep->repeat ? sweep->repeat - combination->runs_done : 0;
}

size_t sweep_runs_left(const struct sweep *sweep)
{
    size_t runs = 0;

    for (size_t i = 0; i < sweep->count; i++)
        runs += runs_left(sweep, &sweep->combinations[i]);
    return runs;
}

/* With a rough allowance for starting and stopping. */
static double seconds_of(const struct config *config)
{
    uint64_t allowance_ns = (15 + config_all_vcpus(config)) * MS_NS;

    return (double)(config->warmup_ns + config->duration_ns + allowance_ns) / (double)SECOND_NS;
}

double sweep_seconds_left(const struct sweep *sweep)
{
    double seconds = 0;

    for (size_t i = 0; i < sweep->count; i++)
        seconds += (double)runs_left(sweep, &sweep->combinations[i]) *
                   seconds_of(&sweep->combinations[i].config);
    return seconds;
}

/* trace.json becomes trace-COMBINATION-REPEAT.json, counting from 1 as --dry-run does. */
static char *trace_path(const struct sweep *sweep, size_t index)
{
    size_t repeat = sweep->combinations[index].runs_done;

    if (!sweep->trace)
        return NULL;
    return path_with_suffix(sweep->trace, word("-%zu-%zu", index + 1, repeat + 1).text);
}

static void add_up(struct combination *combination, const struct measurement *measurement)
{
    struct stall_counts *sums = &combination->stalls;

    combination->acquisitions += measurement->result.tallies[TALLY_ACQUISITIONS];
    for (enum cause cause = 0; cause < CAUSES; cause++) {
        sums->by_cause[cause] += measurement->stalls.by_cause[cause];
        sums->by_paper[cause] += measurement->stalls.by_paper[cause];
    }
    for (size_t i = 0; i < RECENT_TURNS; i++)
        sums->returns[i] += measurement->stalls.returns[i];
}

static bool run_one(struct sweep *sweep, size_t index, const struct host *host,
                    const struct writer *writer, struct progress *progress, struct error *error)
{
    struct combination *combination = &sweep->combinations[index];
    AUTO_FREE char *trace = trace_path(sweep, index);
    struct measurement measurement;
    bool measured =
        measure(&combination->config, host, trace, sweep->interrupt_fd, &measurement, error);
    json_auto_t *record = measurement.record;
    const char *detail = text_at(record, "detail");

    if (!writer_append(writer, record, error))
        return false;
    if (measurement.result.status != STATUS_INTERRUPTED)
        count_run(sweep, combination, record);
    add_up(combination, &measurement);
    if (*detail)
        progress_note(progress, detail, text_at(record, "command"));
    if (interrupt_seen(sweep->interrupt_fd))
        return FAIL(error, ERROR_BROKE, "interrupted");
    progress_advance(progress, seconds_of(&combination->config));
    return measured || !measurement.has_run;
}

bool sweep_run(struct sweep *sweep, const struct host *host, struct error *error)
{
    AUTO_FREE size_t *order = allocate(sweep->count, sizeof *order);
    uint64_t random = sweep->combinations[0].config.seed;
    struct writer writer;

    if (!writer_open(&writer, sweep->output, error))
        return false;

    struct progress progress = progress_begin(sweep_runs_left(sweep), sweep_seconds_left(sweep));
    bool ok = true;

    /* Each round runs every combination once, in a fresh shuffle. */
    for (uint64_t round = 0; ok && round < sweep->repeat; round++) {
        for (size_t i = 0; i < sweep->count; i++) {
            size_t other = random_below(&random, (uint32_t)i + 1);

            order[i] = order[other];
            order[other] = i;
        }
        for (size_t i = 0; ok && i < sweep->count; i++)
            if (sweep->combinations[order[i]].runs_done <= round)
                ok = run_one(sweep, order[i], host, &writer, &progress, error);
    }
    progress_end(&progress);
    writer_close(&writer);
    return ok;
}

void sweep_free(struct sweep *sweep)
{
    free(sweep->combinations);
    summary_free(&sweep->summary);
}

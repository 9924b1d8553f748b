/* The share travels as JSON in the environment, which the emulated machine inherits. */
#include "harness/sweep/side.h"

#include "harness/base/memory.h"
#include "harness/records/writer.h"

#include <string.h>

#define SIDE_VARIABLE "SPINVISOR_SIDE"

void side_hand_over(char side, const char *wanted, const struct calibration *calibration)
{
    json_auto_t *share = json_pack("{ss# ss}", "side", &side, 1, "wanted", wanted);

    if (calibration)
        json_put(share, "host",
                 json_pack("{sf sf}", "work_ns", calibration->work_ns, "pause_ns",
                           calibration->pause_ns));

    AUTO_FREE char *text = or_exit(json_dumps(share, RECORD_DUMP_FLAGS));

    setenv(SIDE_VARIABLE, text, 1);
}

bool side_take_over(struct sweep *sweep, struct host *host)
{
    const char *text = host->emulator ? getenv(SIDE_VARIABLE) : NULL;
    json_auto_t *share = text ? json_loads(text, 0, NULL) : NULL;
    const char *wanted = text_at(share, "wanted");
    size_t kept = 0;

    if (!share)
        return false;
    sweep->side = *text_at(share, "side");
    calibration_of(share, &host->calibration);
    for (size_t i = 0; i < sweep->count; i++)
        if (sweep->combinations[i].place < strlen(wanted) &&
            wanted[sweep->combinations[i].place] == '1')
            sweep->combinations[kept++] = sweep->combinations[i];
    sweep->count = kept;
    return true;
}

void side_mark(const struct sweep *sweep, const struct combination *combination, json_t *record)
{
    if (sweep->side)
        json_put(record, "against",
                 json_pack("{ss# sI}", "side", &sweep->side, 1, "combination",
                           (json_int_t)combination->place + 1));
}

bool side_write_plan(const struct sweep *sweep, const struct host *host, struct error *error)
{
    struct writer writer;
    bool ok = true;

    if (!writer_open(&writer, sweep->output, error))
        return false;
    for (size_t i = 0; ok && i < sweep->count; i++) {
        json_auto_t *record = record_begin(&sweep->combinations[i].config, host);

        side_mark(sweep, &sweep->combinations[i], record);
        ok = writer_append(&writer, record, error);
    }
    writer_close(&writer);
    return ok;
}

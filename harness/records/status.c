/* The names of a run's statuses. */
#include "harness/records/record.h"

#include <strings.h>

const char *const status_names[] = {"ok", "violation", "deadlock", "fault", "interrupted", NULL};

enum status record_status(const json_t *record)
{
    enum status status = STATUS_OK;

    while (status < STATUS_INTERRUPTED &&
           strcasecmp(status_names[status], text_at(record, "status")) != 0)
        status++;
    return status;
}

bool record_was_prevented(const json_t *record)
{
    return record_status(record) == STATUS_FAULT && !json_is_object(json_at(record, "result")) &&
           names_a_limit(text_at(record, "detail"));
}

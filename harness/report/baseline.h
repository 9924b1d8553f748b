/* --baseline SETTING=VALUE: a setting takes the locks' place as the thing that is compared. */
#pragma once

#include "harness/base/table.h"
#include "harness/report/summary.h"

struct baseline {
    enum flag_id flag; /* FLAG_LOCK, FLAG_TUNE or a setting */
    struct short_text name;
    const char *value;
};

/* A name that is no setting's is taken for a tunable's. A text with no "=" is a lock. */
struct baseline baseline_parse(const char *text);

/* Sorts the summary. Without a text and with only one lock, it looks for a setting that varies. */
bool baseline_apply(struct summary *summary, const char *text, enum format format,
                    struct error *error);

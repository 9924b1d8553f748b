/* A sweep's progress on stderr: a bar on a terminal, and otherwise a line now and then. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct progress {
    size_t runs, runs_done;
    double planned_seconds, planned_seconds_done;
    uint64_t begin_ns, shown_ns;
};

struct progress progress_begin(size_t runs, double planned_seconds);
void progress_advance(struct progress *progress, double planned_seconds);
void progress_settling(struct progress *progress, size_t unsettled, double seconds_left);

/* For work of a known length. It draws only on a terminal, and the progress may start zeroed. */
void progress_timed(struct progress *progress, uint64_t spent_ns, uint64_t length_ns,
                    const char *text);

double progress_seconds(const struct progress *progress); /* since it began */
void progress_note(struct progress *progress, const char *problem, const char *command);
void progress_end(const struct progress *progress);

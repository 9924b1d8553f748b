/* A sorted summary, in each of its forms. */
#pragma once

#include "harness/base/table.h"
#include "harness/report/summary.h"

void report_print(const struct summary *summary, enum format format, FILE *out);

/* Its parts. The conclusions say which is fastest, by what ratio and with what interval. */
void report_print_rows(const struct summary *summary, enum format format, FILE *out);
void report_print_doubts(const struct summary *summary, const struct platform *platform,
                         enum format format, FILE *out);
void report_print_conclusions(const struct summary *summary, enum format format, FILE *out);
void report_print_ranking(const struct summary *summary, enum format format, FILE *out);

/* A platform's heading has its title and its settings. Its table comes with notes. */
void report_print_heading(const struct summary *summary, const struct platform *platform,
                          enum format format, FILE *out);
void report_print_table(const struct summary *summary, const struct platform *platform,
                        enum format format, FILE *out);

struct figure {
    char *name;          /* for its file, from what it shows: "wait-distribution-ratio-4" */
    char *numbered_name; /* for a copy of that file, from its kind and its facet: "waits-1" */
    char *caption;
    char *svg;
    size_t platform;
};

struct figures {
    struct figure *items;
    size_t count;
    bool is_incomplete;
    struct error why; /* some are missing */
};

struct figures figures_draw(const struct summary *summary);
void figures_free(struct figures *figures);

/* A record's stalls.worst as SVG. The caller frees it. */
char *stall_picture(const char *lock, const json_t *stall);

void report_write_html(const struct summary *summary, const struct figures *figures, FILE *out);

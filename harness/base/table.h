/* A table of text, printed in any of the output formats. */
#pragma once

#include "harness/base/json.h"

#include <stdio.h>

enum format {
    FORMAT_TABLE,
    FORMAT_JSON,
    FORMAT_CSV,
    FORMAT_MARKDOWN,
    FORMAT_HTML,
    FORMAT_PROMETHEUS
};

struct table {
    char **cells; /* row by row, the headings first */
    size_t cell_count;
    bool *is_numeric;
    size_t column_count;
};

/* Add all the columns, then the cells. Numeric columns are aligned to the right. */
void table_column(struct table *table, const char *heading, bool is_numeric);
void table_cell(struct table *table, const char *text);
__attribute__((sentinel)) void table_cells(struct table *table, ...);

/* A table with these columns, written "name|>count". A ">" marks a numeric one. */
struct table table_with(const char *headings);

/* Removes each column that has nothing but "n/a" and blanks. */
void table_drop_unmeasured(struct table *table);

/* Prints it as text, Markdown or HTML, and frees it. */
void table_print(struct table *table, enum format format, FILE *out);

/* Streams flat objects with the same keys, as CSV with a header or as one JSON array. */
void print_data_row(enum format format, FILE *out, json_t *row, size_t index, size_t count);

/* A line or a heading around the tables. CSV and JSON have neither. */
void print_heading(enum format format, FILE *out, const char *text);
__attribute__((format(printf, 3, 4))) void print_note(enum format format, FILE *out,
                                                      const char *text, ...);
void print_gap(enum format format, FILE *out); /* an empty line, where blocks have none */

/* True for a terminal that wants colour and progress bars. */
bool is_terminal(FILE *out);

/* One plot, drawn by gnuplot. */
#pragma once

#include "vmm/error.h"

#include <stddef.h>
#include <stdint.h>

struct point {
    double x, y;
    double low, high; /* an error bar, if above 0 */
};

struct series {
    char *name;
    size_t row; /* its place among a facet's series, which chooses its marker and its dashes */
    uint32_t colour;
    struct point *points;
    size_t count;
};

struct plot {
    /* A curve has too many points to mark each. A named point is a series of one. Stacked series
     * have a point for every category. */
    enum { PLOT_LINES, PLOT_CURVES, PLOT_NAMED_POINTS, PLOT_STACKED } kind;
    const char *title;
    const char *x_label, *y_label;
    const char *x_unit, *y_unit; /* with a unit, ticks get SI prefixes */
    bool log_x, log_y;
    char **categories; /* names for x = 0, 1, ... */
    size_t category_count;
    struct series *series;
    size_t series_count;
};

/* Gives SVG that the caller frees, or NULL, as for an empty plot. It frees the plot's contents. */
char *plot_draw(struct plot *plot, struct error *error);

/* Has gnuplot draw one plot as SVG. */
#include "harness/report/plot.h"

#include "harness/base/clock.h"
#include "harness/base/escape.h"
#include "harness/base/files.h"
#include "harness/base/memory.h"

#include <errno.h>
#include <spawn.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

enum { LONGEST_NAME = 40, LONGEST_TITLE = 90 };

/* Cut at a character's start, so that a long label cannot squeeze the plot out. */
static void put_short(FILE *script, const char *text, size_t most)
{
    size_t length = strnlen(text, most);

    while ((text[length] & 0xc0) == 0x80)
        length--;

    AUTO_FREE char *cut = formatted("%.*s%s", (int)length, text, text[length] ? "..." : "");

    put_gnuplot(script, cut);
}

static void put_axis(FILE *script, char axis, const char *label, const char *unit, bool is_log)
{
    fprintf(script, "set %clabel ", axis);
    put_gnuplot(script, label ? label : "");
    fputc('\n', script);
    if (is_log)
        fprintf(script, "set logscale %c\n", axis);
    if (unit)
        fprintf(script, "set format %c '%s%s'\n", axis, is_log ? "%.0s %c" : "%.1s %c", unit);
}

static void put_setup(FILE *script, const struct plot *plot)
{
    fputs(
        "set encoding utf8\n"
        "set terminal svg size 900,480 dynamic noenhanced font 'sans-serif,15' background 'white'\n"
        "set border 3 lc '#666666'\nset tics nomirror out\nunset mytics\nset grid ytics lc "
        "'#dddddd' lt 1\n"
        "set key outside right top Left reverse spacing 0.85\nset title ",
        script);
    put_short(script, plot->title, LONGEST_TITLE);
    fputc('\n', script);
    put_axis(script, 'x', plot->x_label, plot->x_unit, plot->log_x);
    put_axis(script, 'y', plot->y_label, plot->y_unit, plot->log_y);
    if (!plot->log_y)
        fputs("set yrange [0:*]\n", script);
    if (plot->kind == PLOT_STACKED)
        fputs("set style data histograms\nset style histogram rowstacked\nset style fill solid "
              "border lc '#666666'\n"
              "set boxwidth 0.7\nset xtics rotate by -30\nset key invert\n",
              script);
    if (!plot->category_count)
        return;
    fprintf(script, "set xrange [-0.5:%zu.5]\nset xtics (", plot->category_count - 1);
    for (size_t i = 0; i < plot->category_count; i++) {
        put_short(script, plot->categories[i], LONGEST_NAME);
        fprintf(script, " %zu%s", i, i + 1 < plot->category_count ? ", " : ")\n");
    }
}

static void put_series(FILE *script, const struct plot *plot, size_t index)
{
    /* gnuplot's point types: five filled shapes, the same shapes open, and then crosses. */
    static const int markers[] = {7, 5, 9, 13, 11, 6, 4, 8, 12, 10, 2, 1, 3};
    const struct series *series = &plot->series[index];
    int marker = markers[series->row % COUNT_OF(markers)];
    size_t dashes = 1 + series->row / COUNT_OF(markers);

    fprintf(script, "%s $s%zu ", index ? "," : "plot", index);
    if (plot->kind == PLOT_STACKED) {
        fputs("using 2", script);
    } else if (plot->kind == PLOT_CURVES) {
        fprintf(script, "using 1:2 with linespoints lw 2 ps 1.1 pointnumber 10 pt %d dt %zu",
                marker, dashes);
    } else if (plot->kind == PLOT_NAMED_POINTS) {
        fprintf(script, "using 1:2 with points pt %d", marker);
    } else {
        fprintf(script, "using 1:2:3:4 with yerrorbars pt 0 lc '#%06x' notitle, ", series->colour);
        fprintf(script, "$s%zu using 1:2 with linespoints lw 2 ps 1.1 pt %d dt %zu", index, marker,
                dashes);
    }
    fprintf(script, " lc '#%06x' title ", series->colour);
    put_short(script, series->name, LONGEST_NAME);
}

/* Among the named points, from the top. */
static size_t rank_of(const struct plot *plot, size_t index)
{
    double own = plot->series[index].points[0].y;
    size_t rank = 0;

    for (size_t i = 0; i < plot->series_count; i++) {
        double other = plot->series[i].points[0].y;

        rank += i < index ? other >= own : other > own;
    }
    return rank;
}

/* Points come in clusters, so their names stand in a column, each with a line to its point. */
static void put_names(FILE *script, const struct plot *plot)
{
    size_t widest = 0;

    for (size_t i = 0; i < plot->series_count; i++) {
        const struct series *series = &plot->series[i];
        double height = 1 - ((double)rank_of(plot, i) + 0.5) / (double)plot->series_count;

        fputs("set label ", script);
        put_short(script, series->name, LONGEST_NAME);
        fprintf(script, " at graph 1.01,%g tc rgb '#%06x'\n", height, series->colour);
        fprintf(script, "set arrow from %g,%g to graph 1,%g nohead dt 3 lc '#%06x'\n",
                series->points[0].x, series->points[0].y, height, series->colour);
        widest = later(widest, strnlen(series->name, LONGEST_NAME));
    }
    fprintf(script, "unset key\nset rmargin %zu\n", widest + 4);
}

static void put_script(FILE *script, const struct plot *plot)
{
    put_setup(script, plot);
    for (size_t i = 0; i < plot->series_count; i++) {
        fprintf(script, "$s%zu << END\n", i);
        for (size_t at = 0; at < plot->series[i].count; at++) {
            struct point point = plot->series[i].points[at];
            double low = point.low > 0 ? point.low : point.y;
            double high = point.high > 0 ? point.high : point.y;

            fprintf(script, "%g %g %g %g\n", point.x, point.y, low, high);
        }
        fputs("END\n", script);
    }
    if (plot->kind == PLOT_NAMED_POINTS)
        put_names(script, plot);
    for (size_t i = 0; i < plot->series_count; i++)
        put_series(script, plot, i);
    fputc('\n', script);
}

static char *with_texts_restored(const char *svg)
{
    char *restored;
    size_t length;
    FILE *out = or_exit(open_memstream(&restored, &length));

    put_gnuplots_svg(out, svg);
    fclose(out);
    return restored;
}

/* Its three standard streams are memory files, so neither side can block the other. */
static char *run_gnuplot(const int streams[3], struct error *error)
{
    char name[] = "gnuplot";
    char no_startup_files[] = "-d";
    char *arguments[] = {name, no_startup_files, NULL};
    posix_spawn_file_actions_t actions;
    int status = 0;
    pid_t child;

    posix_spawn_file_actions_init(&actions);
    for (int fd = 0; fd < 3; fd++)
        posix_spawn_file_actions_adddup2(&actions, streams[fd], fd);

    int cause = posix_spawnp(&child, name, &actions, NULL, arguments, environ);

    posix_spawn_file_actions_destroy(&actions);
    if (cause) {
        error_set(error, ERROR_HOST, "cannot run gnuplot: %s; install it for the plots",
                  strerror(cause));
        return NULL;
    }
    waitpid(child, &status, 0);

    size_t bytes;
    AUTO_FREE char *output = read_all(streams[1], &bytes);
    AUTO_FREE char *complaint = read_all(streams[2], &bytes);
    const char *svg = strstr(output, "<svg");

    if (status == 0 && svg)
        return with_texts_restored(svg);
    error_set(error, ERROR_BROKE, "gnuplot failed: %s",
              complaint + (bytes > 200 ? bytes - 200 : 0));
    return NULL;
}

char *plot_draw(struct plot *plot, struct error *error)
{
    int streams[3];
    char *svg = NULL;

    for (int fd = 0; fd < 3; fd++)
        streams[fd] = memfd_create("gnuplot", MFD_CLOEXEC);

    FILE *script = plot->series_count ? fdopen(dup(streams[0]), "w") : NULL;

    if (script) {
        put_script(script, plot);
        fclose(script);
        lseek(streams[0], 0, SEEK_SET);
        svg = run_gnuplot(streams, error);
    } else {
        error_set(error, ERROR_BROKE, "cannot make a script for gnuplot: %s", strerror(errno));
    }
    for (int fd = 0; fd < 3; fd++)
        close(streams[fd]);
    for (size_t i = 0; i < plot->series_count; i++) {
        free(plot->series[i].name);
        free(plot->series[i].points);
    }
    for (size_t i = 0; i < plot->category_count; i++)
        free(plot->categories[i]);
    free(plot->series);
    free(plot->categories);
    return svg;
}

/* The picture of one stall: a bar for each vCPU, coloured by what it was doing. */
#include "harness/base/escape.h"
#include "harness/base/memory.h"
#include "harness/report/report.h"
#include "harness/stalls/timeline.h"

#include <string.h>

enum {
    WIDTH = 760,
    LEFT = 200,
    RIGHT = 20,
    TOP = 56,
    ROW = 26,
    BAR = 18,
    MAX_ROWS = 16,
    MAX_BARS = 64
};

static const char *const colours[STATES] = {"#56b4e9", "#c8c8c8", "#9467bd", "#009e73", "#e69f00"};

/* The stall fills the middle four fifths. */
static double x_of(const json_t *ns, double stall_ns)
{
    double share = 0.1 + 0.8 * json_number_value(ns) / stall_ns;

    return LEFT + (WIDTH - LEFT - RIGHT) * fmin(1, fmax(0, share));
}

static void put_bar(FILE *out, enum state state, double x, size_t y, double width)
{
    fprintf(out, "<rect x=\"%.1f\" y=\"%zu\" width=\"%.1f\" height=\"%d\" fill=\"%s\"/>\n", x, y,
            fmax(width, 1.5), BAR, colours[state]);
}

static void put_track(FILE *out, const json_t *stall, const json_t *track, size_t y)
{
    const json_t *stretches = json_at(track, "states");
    double stall_ns = number_at(stall, "ns");

    fprintf(out, "<text x=\"10\" y=\"%zu\">vCPU %.0f", y + 14, number_at(track, "vcpu"));
    if (json_is_number(json_at(track, "pcpu")))
        fprintf(out, ", pCPU %.0f", number_at(track, "pcpu"));
    if (json_equal(json_at(track, "vcpu"), json_at(stall, "holder")))
        fputs(" (had it)", out);
    else if (json_equal(json_at(track, "vcpu"), json_at(stall, "waiter")))
        fputs(" (next)", out);
    fputs("</text>\n", out);
    for (size_t i = 0; i < json_array_size(stretches) && i < MAX_BARS; i++) {
        const json_t *stretch = json_array_get(stretches, i);
        const char *name = json_string_value(json_array_get(stretch, 0));
        double x = x_of(json_array_get(stretch, 1), stall_ns);

        for (enum state state = 0; name && state < STATES; state++)
            if (!strcmp(name, state_names[state]))
                put_bar(out, state, x, y, x_of(json_array_get(stretch, 2), stall_ns) - x);
    }
}

char *stall_picture(const char *lock, const json_t *stall)
{
    const json_t *tracks = json_at(stall, "tracks");
    size_t rows = earlier(json_array_size(tracks), MAX_ROWS);
    size_t bottom = TOP + rows * ROW;
    size_t length;
    char *svg;
    FILE *out = or_exit(open_memstream(&svg, &length));

    fprintf(out,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 %d %zu\" "
            "font-family=\"sans-serif\" "
            "font-size=\"13\">\n<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n"
            "<text x=\"10\" y=\"24\" font-size=\"15\">",
            WIDTH, bottom + 50);
    put_xml(out, lock);
    fprintf(out, ": a stall of %s, between the dashed lines. Cause: ",
            rounded_time(number_at(stall, "ns")).text);
    put_xml(out, text_at(stall, "cause"));
    fputs("</text>\n", out);
    for (size_t row = 0; row < rows; row++)
        put_track(out, stall, json_array_get(tracks, row), TOP + row * ROW);
    for (int edge = 0; edge < 2; edge++)
        fprintf(out, "<path d=\"M%.1f %dV%zu\" stroke=\"#d62728\" stroke-dasharray=\"4 3\"/>\n",
                LEFT + (WIDTH - LEFT - RIGHT) * (0.1 + 0.8 * edge), TOP - 12, bottom + 4);
    for (enum state state = 0; state < STATES; state++) {
        put_bar(out, state, LEFT + 110 * state, bottom + 18, BAR);
        fprintf(out, "<text x=\"%u\" y=\"%zu\">%s</text>\n", LEFT + 110 * state + BAR + 5,
                bottom + 32, state_names[state]);
    }
    fputs("</svg>\n", out);
    fclose(out);
    return svg;
}

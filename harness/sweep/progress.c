/* Draws the bar, and estimates the time left. */
#include "harness/sweep/progress.h"

#include "harness/base/clock.h"
#include "harness/base/escape.h"
#include "harness/base/table.h"
#include "harness/base/units.h"

enum { BAR_COLUMNS = 30 };

#define LINE_EVERY_NS (5 * SECOND_NS)
#define REDRAW_EVERY_NS (200 * MS_NS)

double progress_seconds(const struct progress *progress)
{
    return (double)(now_ns() - progress->begin_ns) / (double)SECOND_NS;
}

static bool is_due(const struct progress *progress)
{
    return is_terminal(stderr) || now_ns() - progress->shown_ns >= LINE_EVERY_NS;
}

static void draw(struct progress *progress, double share, const char *text, double seconds_left)
{
    long seconds = lround(ceil(seconds_left));

    if (is_terminal(stderr)) {
        fputs("\r\033[K[", stderr);
        for (int column = 0; column < BAR_COLUMNS; column++)
            fputc(column + 0.5 < share * BAR_COLUMNS ? '#' : '.', stderr);
        fputs("] ", stderr);
    }
    fprintf(stderr, "%s %ld:%02ld left%s", text, seconds / 60, seconds % 60,
            is_terminal(stderr) ? "" : "\n");
    progress->shown_ns = now_ns();
}

static void show(struct progress *progress)
{
    double share = progress->planned_seconds_done / progress->planned_seconds;
    double elapsed = progress_seconds(progress);
    double left = share > 0 ? fmax(0, elapsed / share - elapsed) : progress->planned_seconds;

    draw(progress, share, short_text("%zu of %zu runs,", progress->runs_done, progress->runs).text,
         left);
}

struct progress progress_begin(size_t runs, double planned_seconds)
{
    struct progress progress = {
        .runs = runs, .planned_seconds = planned_seconds, .begin_ns = now_ns()};

    if (runs)
        show(&progress);
    return progress;
}

void progress_advance(struct progress *progress, double planned_seconds)
{
    progress->runs_done++;
    progress->planned_seconds_done += planned_seconds;
    if (is_due(progress))
        show(progress);
}

void progress_settling(struct progress *progress, size_t unsettled, double seconds_left)
{
    double elapsed = progress_seconds(progress);

    if (is_due(progress))
        draw(progress, elapsed / (elapsed + seconds_left),
             short_text("%zu to settle, at most", unsettled).text, seconds_left);
}

void progress_timed(struct progress *progress, uint64_t spent_ns, uint64_t length_ns,
                    const char *text)
{
    uint64_t left_ns = length_ns - earlier(spent_ns, length_ns);

    if (now_ns() - progress->shown_ns >= REDRAW_EVERY_NS && is_terminal(stderr))
        draw(progress, (double)spent_ns / (double)length_ns, text,
             (double)left_ns / (double)SECOND_NS);
}

void progress_note(struct progress *progress, const char *problem, const char *command)
{
    progress_end(progress);
    fputs("spinvisor: ", stderr);
    put_plain(stderr, problem);
    fputs("\n  in: ", stderr);
    put_plain(stderr, command);
    fputc('\n', stderr);
}

void progress_end(const struct progress *progress)
{
    if (progress->shown_ns && is_terminal(stderr))
        fputs("\r\033[K", stderr);
}

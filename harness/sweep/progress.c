/* Draws the bar, and estimates the time left. */
#include "harness/sweep/progress.h"

#include "harness/base/clock.h"
#include "harness/base/escape.h"
#include "harness/base/table.h"

enum { BAR_COLUMNS = 30 };

#define LINE_EVERY_NS (5 * SECOND_NS)

static void show(struct progress *progress)
{
    double share = progress->planned_seconds_done / progress->planned_seconds;
    double elapsed = (double)(now_ns() - progress->begin_ns) / (double)SECOND_NS;
    double left = share > 0 ? fmax(0, elapsed / share - elapsed) : progress->planned_seconds;
    long seconds = lround(ceil(left));

    if (is_fancy(stderr)) {
        fputs("\r\033[K[", stderr);
        for (int column = 0; column < BAR_COLUMNS; column++)
            fputc(column + 0.5 < share * BAR_COLUMNS ? '#' : '.', stderr);
        fputs("] ", stderr);
    }
    fprintf(stderr, "%zu of %zu runs, %ld:%02ld left%s", progress->runs_done, progress->runs,
            seconds / 60, seconds % 60, is_fancy(stderr) ? "" : "\n");
    progress->shown_ns = now_ns();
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
    if (is_fancy(stderr) || now_ns() - progress->shown_ns >= LINE_EVERY_NS)
        show(progress);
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
    if (progress->runs && is_fancy(stderr))
        fputs("\r\033[K", stderr);
}

/* Finds the groups of lines that repeat in a replay. */
#include "tests/explorer/fold.h"

#include <stdlib.h>
#include <string.h>

enum { LONGEST_GROUP = 12, FEWEST_LINES_SAVED = 3 };

/* How many times the first lines come again at once, as a whole group. */
static size_t repeats_of(char *const *lines, size_t count, size_t group)
{
    size_t same = 0;

    while (group + same < count && !strcmp(lines[same], lines[group + same]))
        same++;
    return same / group;
}

/* Prints the first line, or the group that saves the most. Gives how many lines that stands for. */
static size_t print_next(char *const *lines, size_t count, FILE *out)
{
    size_t group = 1;
    size_t repeats = 0;

    for (size_t size = 1; size <= LONGEST_GROUP; size++) {
        size_t found = repeats_of(lines, count, size);

        if (found * size >= FEWEST_LINES_SAVED &&
            (!repeats || (found + 1) * size > (repeats + 1) * group)) {
            group = size;
            repeats = found;
        }
    }
    for (size_t i = 0; i < group; i++)
        fprintf(out, "%s\n", lines[i]);
    if (repeats && group == 1)
        fprintf(out, "        ... that line %zu more times\n", repeats);
    else if (repeats)
        fprintf(out, "        ... those %zu lines %zu more time%s\n", group, repeats,
                repeats == 1 ? "" : "s");
    return group * (repeats + 1);
}

void print_folded(char *text, FILE *out)
{
    char **lines = calloc(strlen(text) / 2 + 1, sizeof *lines);
    size_t count = 0;

    for (char *line = strtok(text, "\n"); line; line = strtok(NULL, "\n"))
        lines[count++] = line;
    for (size_t at = 0; at < count;)
        at += print_next(lines + at, count - at, out);
    free(lines);
}

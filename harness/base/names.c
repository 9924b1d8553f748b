/* Finds a name in a list, or the nearest one to suggest. */
#include "harness/base/names.h"

#include "harness/base/memory.h"

#include <ctype.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

enum { LONGEST = 64 };

/* Levenshtein's, on the first LONGEST letters. */
static size_t distance(const char *one, const char *other)
{
    size_t row[LONGEST + 1], length = strnlen(other, LONGEST);

    for (size_t j = 0; j <= length; j++)
        row[j] = j;
    for (size_t i = 0; one[i] && i < LONGEST; i++) {
        size_t diagonal = row[0]++;

        for (size_t j = 1; j <= length; j++) {
            size_t best = diagonal + (tolower((unsigned char)one[i]) != other[j - 1]);

            diagonal = row[j];
            best = row[j] + 1 < best ? row[j] + 1 : best;
            row[j] = row[j - 1] + 1 < best ? row[j - 1] + 1 : best;
        }
    }
    return row[length];
}

bool find_name(const char *name, const char *what, name_source *source, const void *context,
               size_t *index, struct error *error)
{
    char valid[600] = "";
    const char *nearest = NULL, *candidate;
    size_t nearest_distance = SIZE_MAX;

    for (*index = 0; (candidate = source(context, *index)); ++*index) {
        size_t used = strlen(valid);

        if (!*candidate)
            continue;
        if (!strcasecmp(name, candidate))
            return true;
        if (distance(name, candidate) < nearest_distance) {
            nearest_distance = distance(name, candidate);
            nearest = candidate;
        }
        snprintf(valid + used, sizeof valid - used, "%s%s", used ? ", " : "", candidate);
    }
    if (!nearest)
        return FAIL(error, ERROR_USAGE, "unknown %s '%.80s'; there are none", what, name);
    return FAIL(error, ERROR_USAGE, "unknown %s '%.80s'; did you mean '%s'? Valid: %s", what, name,
                nearest, valid);
}

bool find_names(const char *list, const char *what, name_source *source, const void *context,
                uint64_t *indices, struct error *error)
{
    AUTO_FREE char *copy = copy_text(list);
    char *rest = copy;
    size_t index;

    *indices = 0;
    for (const char *name; (name = strsep(&rest, ","));) {
        if (!find_name(name, what, source, context, &index, error))
            return false;
        *indices |= UINT64_C(1) << index;
    }
    return true;
}

const char *name_in_array(const void *names, size_t index)
{
    return ((const char *const *)names)[index];
}

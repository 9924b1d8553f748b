/* The smoke command: every check, on every ring and wake path that the host has. */
#include "harness/cli/testing.h"

static void print_list(const struct suite *suite, bool shows_all)
{
    struct table table = table_with("kind|check|expects");

    for (const struct entry *entry = suite->entries; entry < suite->entries + suite->count; entry++)
        if (shows_all || entry->is_chosen)
            table_cells(&table, entry->kind->name, entry->name, entry->check->promise, NULL);
    table_print(&table, FORMAT_TABLE, stdout);
}

bool smoke_main(const struct arguments *arguments, struct error *error)
{
    const char *const *given = arguments->settings.text;
    struct suite suite = {0};
    struct score score;

    if (!testing_read_flags(arguments, &score, error))
        return false;

    bool ok = suite_choose(&suite, given[FLAG_ONLY], error);

    if (ok && given[FLAG_LIST])
        print_list(&suite, !given[FLAG_ONLY]);
    else if (ok)
        ok = testing_run(arguments, &suite, NULL, &score, error);
    score_free(&score);
    free(suite.entries);
    return ok;
}

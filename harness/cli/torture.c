/* The torture command: wake-ups under random events of the host. */
#include "harness/base/escape.h"
#include "harness/cli/testing.h"
#include "harness/torture/events.h"

enum { RANDOM_SEEDS = 1000000 };

static void print_list(uint64_t set)
{
    struct table table = table_with("event|what happens");

    for (size_t i = 0; i < event_count; i++)
        if (set & event_bit(i))
            table_cells(&table, events[i].name, events[i].summary, NULL);
    table_print(&table, FORMAT_TABLE, stdout);
}

/* Those that choose the emulator and its kernel. The caller frees the text. */
static char *machine_flags(const struct settings *settings)
{
    size_t length;
    char *text;
    FILE *out = or_exit(open_memstream(&text, &length));

    for (enum flag_id id = 0; id < CONFIG_FLAGS; id++) {
        if (settings->text[id]) {
            fprintf(out, " --%s=", flags[id].name);
            put_shell(out, settings->text[id]);
        }
    }
    fclose(out);
    return text;
}

static bool read_torture(const struct settings *settings, struct torture *torture,
                         struct error *error)
{
    const char *list = settings->text[FLAG_EVENTS];

    *torture = (struct torture){.events = event_bit(event_count) - 1,
                                .seed = clock_ns(CLOCK_REALTIME) / US_NS % RANDOM_SEEDS};
    if (list && !events_parse(list, &torture->events, error))
        return FAIL_IN(error, "--events");
    if (!setting_number(settings, FLAG_TORTURE_DURATION, &torture->duration_ns, error))
        return false;
    return !settings->text[FLAG_TORTURE_SEED] ||
           setting_number(settings, FLAG_TORTURE_SEED, &torture->seed, error);
}

bool torture_main(const struct arguments *arguments, struct error *error)
{
    struct torture torture;
    struct suite suite = {0};
    struct score score;

    if (!testing_read_flags(arguments, &score, error))
        return false;
    if (!read_torture(&arguments->settings, &torture, error))
        return false;
    if (arguments->settings.text[FLAG_LIST]) {
        print_list(torture.events);
        return true;
    }

    AUTO_FREE char *flags_text = machine_flags(&arguments->settings);

    torture.machine_flags = flags_text;
    suite_gather(&suite);

    bool ok = testing_run(arguments, &suite, &torture, &score, error);

    score_free(&score);
    free(suite.entries);
    return ok;
}

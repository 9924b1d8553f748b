/* From each --against to the flags and the combinations of its side. */
#include "harness/base/memory.h"
#include "harness/cli/against.h"

#include <ctype.h>
#include <getopt.h>
#include <string.h>

static bool is_emulators(enum flag_id id)
{
    return id == FLAG_EMULATE || id == FLAG_CPU_MODEL || flags[id].role == ROLE_HOST;
}

/* One word, as a shell would read its quotes, its backslashes and the ~ of a path. Nothing else is
 * special. */
static char *next_word(const char **rest, char *quote)
{
    const char *at = *rest;
    char *word;
    size_t length;
    FILE *out = or_exit(open_memstream(&word, &length));

    for (; *at && (*quote || !isspace((unsigned char)*at)); at++) {
        bool starts_path = !*quote && (at == *rest || at[-1] == '=');

        if (*at == '\\' && *quote != '\'' && at[1])
            fputc(*++at, out);
        else if (*at == *quote)
            *quote = '\0';
        else if (!*quote && strchr("'\"", *at))
            *quote = *at;
        else if (starts_path && !strncmp(at, "~/", 2) && getenv("HOME"))
            fputs(getenv("HOME"), out);
        else
            fputc(*at, out);
    }
    fclose(out);
    *rest = at;
    return word;
}

static bool parse_replacements(struct side *side, const struct command *command,
                               struct error *error)
{
    size_t count = 0;
    char quote = '\0';

    *APPEND(side->words, count) = copy_text(command->name);
    for (const char *rest = side->flags; *rest;) {
        if (isspace((unsigned char)*rest))
            rest++;
        else
            *APPEND(side->words, count) = next_word(&rest, &quote);
    }
    *APPEND(side->words, count) = NULL;
    if (quote)
        return FAIL(error, ERROR_USAGE, "a %c is not closed", quote);
    optind = 0;
    if (!parse_flags(command, (int)count - 1, side->words, &side->replacements, error))
        return false;
    if (side->replacements.operand_count)
        return FAIL(error, ERROR_USAGE,
                    "'%.80s' is no flag; write such as --against '--kernel PATH'",
                    side->replacements.operands[0]);
    return true;
}

/* An empty value takes the flag away. */
static bool replace_flags(struct side *side, struct error *error)
{
    for (enum flag_id id = 0; id < FLAG_COUNT; id++) {
        const char *value = side->replacements.settings.text[id];

        if (value && !is_emulators(id))
            return FAIL(error, ERROR_USAGE,
                        "--%s is no flag of the emulator; to compare settings, list their values "
                        "and give --baseline",
                        flags[id].name);
        if (value)
            side->arguments.settings.text[id] = *value || id == FLAG_EMULATE ? value : NULL;
    }
    return true;
}

/* A boot makes one round. The rest is up to the sweep outside. */
static struct arguments for_one_boot(struct arguments arguments)
{
    static const enum flag_id outside[] = {FLAG_AGAINST,       FLAG_CALIBRATION, FLAG_SETTLE,
                                           FLAG_BUDGET,        FLAG_RESUME,      FLAG_DRY_RUN,
                                           FLAG_SUMMARY_FORMAT};

    for (size_t i = 0; i < COUNT_OF(outside); i++)
        arguments.settings.text[outside[i]] = NULL;
    arguments.settings.text[FLAG_REPEAT] = "1";
    return arguments;
}

static bool parse_side(struct side *side, const struct sweep *own, struct error *error)
{
    if (!parse_replacements(side, side->arguments.command, error) || !replace_flags(side, error))
        return false;
    if (!sweep_expand(&side->sweep, &side->arguments.settings, error))
        return false;
    if (emulator_is_bochs(side->sweep.combinations[0].config.emulate) !=
        emulator_is_bochs(own->combinations[0].config.emulate))
        return FAIL(error, ERROR_USAGE,
                    "times under QEMU cannot be compared with times under Bochs");
    side->sweep.repeat = own->repeat;
    return true;
}

bool sides_parse(struct against *against, const struct arguments *arguments, struct error *error)
{
    const struct settings *settings = &arguments->settings;

    if (!settings->text[FLAG_EMULATE])
        return FAIL(
            error, ERROR_USAGE,
            "--against needs --emulate; on a real host, sweep after each boot, and use compare");
    if (settings->text[FLAG_BASELINE] || settings->text[FLAG_LIMIT])
        return FAIL(error, ERROR_USAGE,
                    "--against has a table of its own; give --baseline or --limit to report");
    against->sides = allocate(1 + settings->against_count, sizeof *against->sides);
    for (size_t i = 0; i <= settings->against_count; i++) {
        struct side *side = &against->sides[against->side_count++];

        side->letter = (char)('A' + i);
        side->flags = i ? settings->against[i - 1] : "";
        side->arguments = for_one_boot(*arguments);
        side->plans = json_object();
        if (!parse_side(side, against->sweep, error))
            return FAIL_IN(error, "--against");
    }
    return true;
}

void sides_free(struct against *against)
{
    for (struct side *side = against->sides; side < against->sides + against->side_count; side++) {
        for (char **word = side->words; word && *word; word++)
            free(*word);
        free(side->words);
        json_decref(side->plans);
        sweep_free(&side->sweep);
    }
    free(against->sides);
}

/* The first run's calibration is every later one's, so that all sides do the same work. */
void side_count_run(struct against *against, struct side *side, const json_t *numbered,
                    json_t *record)
{
    json_int_t number = json_integer_value(json_at(numbered, "against.combination"));

    if (number < 1 || (size_t)number > side->sweep.count ||
        record_status(record) == STATUS_INTERRUPTED)
        return;
    sweep_count_run(&side->sweep, &side->sweep.combinations[number - 1], record);
    if (!against->is_calibrated)
        against->is_calibrated = calibration_of(record, &against->calibration);
}

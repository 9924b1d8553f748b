/* From a command's words to its flags and operands. */
#include "harness/base/escape.h"
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/cli/commands.h"

#include <getopt.h>
#include <stdarg.h>
#include <string.h>

enum { FIRST_FLAG_CODE = 256 };

/* A release took these, and a later flag would make them ambiguous. */
static const struct {
    const char *name;
    enum flag_id id;
} abbreviations[] = {{"n", FLAG_NATIVE},     {"se", FLAG_SEED},      {"b", FLAG_BASELINE},
                     {"s", FLAG_STRICT},     {"ke", FLAG_KERNEL},    {"ker", FLAG_KERNEL},
                     {"kern", FLAG_KERNEL},  {"kerne", FLAG_KERNEL}, {"cp", FLAG_CPU_LIST},
                     {"cpu", FLAG_CPU_LIST}, {"cpu-", FLAG_CPU_LIST}};

void complain(const char *format, ...)
{
    char text[2048];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    fflush(stdout);
    fputs("spinvisor: ", stderr);
    put_plain(stderr, text);
    fputc('\n', stderr);
}

static const char *flag_names(const void *context, size_t index)
{
    const struct command *command = context;

    if (index >= FLAG_COUNT)
        return NULL;
    return flags[index].commands & command->bit ? flags[index].name : "";
}

static bool reject_flag(const struct command *command, const char *text, struct error *error)
{
    const char *name = text + strspn(text, "-");
    size_t index;

    if (find_name(short_text("%.*s", (int)strcspn(name, "="), name).text, "flag", flag_names,
                  command, &index, error))
        return FAIL(error, ERROR_USAGE, "'%.80s' should be written --%s%s%s", text,
                    flags[index].name, flags[index].value_name ? " " : "",
                    flags[index].value_name ? flags[index].value_name : "");
    return FAIL_IN(error, "%s", command->name);
}

/* As in other GNU programs, a later value replaces an earlier, unless the flag may be repeated. */
static bool store_flag(struct arguments *arguments, enum flag_id id, const char *value,
                       struct error *error)
{
    struct settings *settings = &arguments->settings;

    if (!value)
        value = flags[id].implied ? flags[id].implied : "";
    settings->text[id] = value;
    if (id == FLAG_TUNE) {
        if (settings->tune_count == MAX_TUNES)
            return FAIL(error, ERROR_USAGE, "--tune: it can be given at most %d times", MAX_TUNES);
        settings->tunes[settings->tune_count++] = value;
    }
    if (id == FLAG_AGAINST) {
        if (settings->against_count == MAX_AGAINST)
            return FAIL(error, ERROR_USAGE, "--against: it can be given at most %d times",
                        MAX_AGAINST);
        settings->against[settings->against_count++] = value;
    }
    if (flags[id].adds_words) {
        char *words = arguments->words[id];
        size_t used = strlen(words);
        size_t room = sizeof arguments->words[id] - used;

        if (strlen(value) + 2 > room)
            return FAIL(error, ERROR_USAGE, "--%s: together they are too long", flags[id].name);
        snprintf(words + used, room, "%s%s", used ? " " : "", value);
        settings->text[id] = words;
    }
    return true;
}

static enum flag_id flag_of(int code)
{
    if (code == 'h')
        return FLAG_HELP;
    return code == 'o' ? FLAG_OUTPUT : (enum flag_id)(code - FIRST_FLAG_CODE);
}

static struct option option_for(enum flag_id id, const char *name)
{
    int takes = flags[id].value_name ? required_argument : no_argument;

    return (struct option){name, flags[id].implied ? optional_argument : takes, NULL,
                           FIRST_FLAG_CODE + (int)id};
}

/* In "--only $EMPTY --junit FILE", getopt takes --junit for the value of --only. */
static bool took_junit_for_a_value(const struct command *command, const char *word)
{
    if (!(flags[FLAG_JUNIT].commands & command->bit) || optarg != word)
        return false;
    return !strcmp(word, "--junit") || !strncmp(word, "--junit=", strlen("--junit="));
}

static bool take_flag(const struct command *command, int code, const char *word,
                      struct arguments *arguments, struct error *error)
{
    if (code == ':')
        return FAIL(error, ERROR_USAGE, "%s needs a value", word);
    if (code == '?' && optopt && optopt < FIRST_FLAG_CODE)
        return FAIL(error, ERROR_USAGE, "%s has no flag -%c; see spinvisor %s --help",
                    command->name, optopt, command->name);
    if (code == '?')
        return reject_flag(command, word, error);
    return store_flag(arguments, flag_of(code), optarg, error);
}

/* One output can have the path "-". So has a file that standard output is redirected to. */
static bool reserve_stdout(struct settings *settings, struct error *error)
{
    static const enum flag_id outputs[] = {FLAG_OUTPUT, FLAG_TRACE, FLAG_SERIES, FLAG_JUNIT,
                                           FLAG_HTML};
    size_t count = 0;

    for (size_t i = 0; i < COUNT_OF(outputs); i++) {
        const char **path = &settings->text[outputs[i]];

        if (collides_with_stdout(*path))
            *path = "-";
        count += is_stdout(*path);
    }
    if (count > 1)
        return FAIL(error, ERROR_USAGE, "only one output can be -, the standard output");
    if (count && !settings->text[FLAG_HELP])
        output_reserve_stdout();
    return true;
}

/* It goes on after the first error, so that a later --junit is known. */
bool parse_flags(const struct command *command, int argc, char **argv, struct arguments *arguments,
                 struct error *error)
{
    const char *letters = flags[FLAG_OUTPUT].commands & command->bit ? ":ho:" : ":h";
    struct option options[FLAG_COUNT + COUNT_OF(abbreviations) + 1] = {0};
    size_t count = 0;
    struct error later_error;
    bool ok = true;

    for (enum flag_id id = 0; id < FLAG_COUNT; id++)
        if (flags[id].commands & command->bit)
            options[count++] = option_for(id, flags[id].name);
    for (size_t i = 0; i < COUNT_OF(abbreviations); i++)
        if (flags[abbreviations[i].id].commands & command->bit)
            options[count++] = option_for(abbreviations[i].id, abbreviations[i].name);
    opterr = 0;
    for (int code; (code = getopt_long(argc, argv, letters, options, NULL)) != -1;) {
        if (took_junit_for_a_value(command, argv[optind - 1])) {
            optind--;
            code = ':';
        }
        ok &= take_flag(command, code, argv[optind - 1], arguments, ok ? error : &later_error);
    }
    arguments->operands = argv + optind;
    arguments->operand_count = (size_t)(argc - optind);
    return ok && reserve_stdout(&arguments->settings, error);
}

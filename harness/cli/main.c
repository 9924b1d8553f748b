/* Runs the command, and turns its error into the exit status. */
#include "harness/base/process.h"
#include "harness/base/version.h"
#include "harness/cli/commands.h"

#include <errno.h>
#include <string.h>
#include <strings.h>

static const char *command_names(const void *context, size_t index)
{
    (void)context;
    return commands[index].name;
}

static bool reject_operand(const struct arguments *arguments, const char *operand,
                           struct error *error)
{
    size_t index;

    if (arguments->settings.text[FLAG_EMULATE] &&
        find_name(operand, "", name_in_array, flags[FLAG_EMULATE].choices, &index, error))
        return FAIL(error, ERROR_USAGE, "'%s' should be written --emulate=%s", operand, operand);
    return FAIL(error, ERROR_USAGE, "unexpected argument '%s'; see spinvisor %s --help", operand,
                arguments->command->name);
}

static bool run_command(const struct command *command, struct arguments *arguments, int argc,
                        char **argv, struct error *error)
{
    uint64_t format = FORMAT_TABLE;

    arguments->command = command;
    if (!parse_flags(command, argc, argv, arguments, error))
        return false;
    if (arguments->settings.text[FLAG_HELP]) {
        print_help(command, stdout);
        return true;
    }
    if (arguments->operand_count > command->max_operands)
        return reject_operand(arguments, arguments->operands[command->max_operands], error);
    if (arguments->operand_count < command->min_operands)
        return FAIL(error, ERROR_USAGE, "%s needs%s; see spinvisor %s --help", command->name,
                    command->operands, command->name);
    for (enum flag_id id = FLAG_RUN_FORMAT; id <= FLAG_SMOKE_FORMAT; id++)
        if (arguments->settings.text[id] &&
            !setting_number(&arguments->settings, id, &format, error))
            return false;
    arguments->format = (enum format)format;
    return command->main(arguments, error);
}

static bool dispatch(struct arguments *arguments, int argc, char **argv, struct error *error)
{
    size_t index;

    if (argc < 2) {
        print_overview(stderr);
        return FAIL(error, ERROR_USAGE, "name a command");
    }

    bool wants_help =
        !strcmp(argv[1], "--help") || !strcmp(argv[1], "-h") || !strcasecmp(argv[1], "help");

    if (!strcmp(argv[1], "--version") || !strcmp(argv[1], "-V"))
        printf("spinvisor %s\n", spinvisor_version);
    else if (wants_help && argc == 2)
        print_overview(stdout);
    else if (!find_name(argv[1 + wants_help], "command", command_names, NULL, &index, error))
        return false;
    else if (wants_help)
        print_help(&commands[index], stdout);
    else
        return run_command(&commands[index], arguments, argc - 1, argv + 1, error);
    return true;
}

int main(int argc, char **argv)
{
    struct arguments arguments = {0};
    struct error error = {0};

    emulator_become_init(argv[0]);
    process_prepare();

    bool ok = dispatch(&arguments, argc, argv, &error);
    struct error ignored;

    if (!ok && error.kind == ERROR_USAGE && *error.text)
        testing_claim_junit(&arguments, error.text, &ignored);

    bool wrote = fflush(stdout) == 0 && !ferror(stdout);

    if (!wrote)
        complain("cannot write to standard output: %s", strerror(errno));
    if (!ok && *error.text) /* an emulated command has had its say */
        complain("%s", error.text);
    return smoke_status(&arguments, ok ? !wrote : (int)error.kind);
}

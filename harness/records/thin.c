/* Cuts what no reader needs out of a record's text, in place. */
#include "harness/records/thin.h"

#include <stdbool.h>
#include <string.h>

/* Each of these steps over its part, or says that the text is something else. */

static bool skip_letter(const char **at, char letter)
{
    bool is_there = **at == letter;

    *at += is_there;
    return is_there;
}

static bool skip_count(const char **at)
{
    const char *begin = *at;

    if (**at == 'n' && !strncmp(*at, "null", 4))
        *at += 4;
    else if (**at == '0')
        ++*at;
    else
        while (**at >= '0' && **at <= '9')
            ++*at;
    return *at > begin;
}

static bool skip_name(const char **at)
{
    if (!skip_letter(at, '"'))
        return false;
    while ((**at >= 'a' && **at <= 'z') || (**at >= '0' && **at <= '9') || **at == '_')
        ++*at;
    if (!skip_letter(at, '"'))
        return false;
    return skip_letter(at, ':');
}

/* A count, or an array or object of counts. */
static bool skip_value(const char **at)
{
    bool is_object = skip_letter(at, '{');

    if (!is_object && !skip_letter(at, '['))
        return skip_count(at);
    do {
        if (is_object && !skip_name(at))
            return false;
        if (!skip_count(at))
            return false;
    } while (skip_letter(at, ','));
    return skip_letter(at, is_object ? '}' : ']');
}

/* Stops at the object's closing brace, having noted where its "ops" member is. */
static bool skip_members(const char **at, const char **ops, size_t *ops_length)
{
    do {
        const char *member = *at;

        if (!skip_name(at))
            return false;
        if (!skip_value(at))
            return false;
        if (!strncmp(member, "\"ops\":", 6)) {
            *ops = member;
            *ops_length = (size_t)(*at - member);
        }
    } while (skip_letter(at, ','));
    return **at == '}';
}

/* Text is cut by moving what is kept down over it. */
struct cutter {
    char *kept; /* its end */
    const char *unread;
};

static void keep(struct cutter *cutter, const char *from, const char *to)
{
    memmove(cutter->kept, from, (size_t)(to - from));
    cutter->kept += to - from;
    cutter->unread = to;
}

/* Keeps all up to the end of the next such opening, if there is one. */
static bool keep_through(struct cutter *cutter, const char *opening, size_t length)
{
    const char *found = strstr(cutter->unread, opening);

    if (found)
        keep(cutter, cutter->unread, found + length);
    return found;
}

static void keep_only_ops(struct cutter *cutter)
{
    const char *closing = cutter->unread;
    const char *ops = closing;
    size_t ops_length = 0;

    if (!skip_members(&closing, &ops, &ops_length))
        return;
    keep(cutter, ops, ops + ops_length);
    cutter->unread = closing;
}

size_t thin_record(char *text, size_t length)
{
    static const char command[] = ",\"command\":\"spinvisor";
    static const char stats[] = ",\"kvm_stats\":{";
    struct cutter cutter = {text, text};

    /* The command is shown only under a stall's picture. */
    if (strstr(text, ",\"stalls\":null") && keep_through(&cutter, command, strlen(command)))
        cutter.unread += strspn(cutter.unread, "abcdefghijklmnopqrstuvwxyz0123456789- ");
    if (keep_through(&cutter, stats, strlen(stats)))
        keep_only_ops(&cutter);
    while (keep_through(&cutter, "{\"vm\":", 1))
        keep_only_ops(&cutter);
    keep(&cutter, cutter.unread, text + length + 1);
    return (size_t)(cutter.kept - text) - 1;
}

/* Finds which configuration of one summary is which of the other. */
#include "harness/base/memory.h"
#include "harness/report/compare.h"

#include <string.h>

/*
 * The kernel and a Linux lock's source are what users change, and they may label each side. So
 * those and the host's name join the key only as far as it takes to tell one side's groups apart.
 */
enum { BY_LABEL = 1, BY_HOST = 2, BY_KERNEL = 4, BY_SOURCE = 8, BY_BUILD = 16, KEY_FORMS = 32 };

static char *key_of(const struct summary *summary, const struct group *group, unsigned form)
{
    const struct platform *platform = &summary->platforms[group->platform];
    uint64_t left_out = mask_of(FLAG_NEIGHBOUR) | (form & BY_LABEL ? 0 : mask_of(FLAG_LABEL));
    AUTO_FREE char *settings = group_settings(group, ~left_out);
    const char *neighbour = group->values[FLAG_NEIGHBOUR]->text; /* its source follows a space */
    int neighbour_length = (int)strcspn(neighbour, form & BY_SOURCE ? "" : " ");

    return formatted("%s\n%s\n%s\n%.*s\n%s\n%s\n%s\n%s\n%s", group->values[FLAG_LOCK]->text,
                     group->values[FLAG_TUNE]->text, settings, neighbour_length, neighbour,
                     platform->method, form & BY_HOST ? text_at(platform->host, "name") : "",
                     form & BY_KERNEL ? text_at(platform->host, "kernel") : "",
                     form & BY_SOURCE ? group->source->text : "",
                     form & BY_BUILD ? text_at(platform->host, "kvm_build") : "");
}

/* From keys to positions, or NULL if two groups share a key. */
static json_t *index_groups(const struct summary *summary, unsigned form)
{
    json_t *index = json_object();

    for (size_t i = 0; i < summary->group_count; i++) {
        AUTO_FREE char *key = key_of(summary, summary->groups[i], form);

        json_put_count(index, key, i);
        if (json_object_size(index) <= i) {
            json_decref(index);
            return NULL;
        }
    }
    return index;
}

static void take_pairs(struct comparison *comparison, json_t *old, json_t *new)
{
    const char *key;
    json_t *in_new;

    comparison->count = 0;
    json_object_foreach (new, key, in_new) {
        const json_t *in_old = json_object_get(old, key);

        if (in_old)
            *APPEND(comparison->pairs, comparison->count) =
                (struct pair){.old = comparison->old->groups[json_integer_value(in_old)],
                              .new = comparison->new->groups[json_integer_value(in_new)]};
    }
}

static bool has_namesakes(const struct summary *summary)
{
    for (size_t i = 0; i < summary->group_count; i++)
        if (summary->groups[i]->has_namesake)
            return true;
    return false;
}

static bool has_several_builds(const struct summary *summary)
{
    json_auto_t *index = index_groups(summary, (KEY_FORMS - 1) & ~BY_BUILD);

    return !index;
}

static const char *further_need(const struct comparison *comparison)
{
    if (has_namesakes(comparison->old) || has_namesakes(comparison->new))
        return "; a file has several sources of one lock, so those must match too";
    if (has_several_builds(comparison->old) || has_several_builds(comparison->new))
        return "; a file has several builds of KVM, so the files must match in full";
    return "";
}

/* Of the forms that are unambiguous on both sides, takes the one that pairs the most groups. */
bool compare_pair_up(struct comparison *comparison, struct error *error)
{
    bool any_form = false;

    for (unsigned form = 0; form < KEY_FORMS; form++) {
        json_auto_t *old = index_groups(comparison->old, form);
        json_auto_t *new = old ? index_groups(comparison->new, form) : NULL;

        any_form |= new != NULL;

        /* Or the build that both files have would pass for the one that only NEW has. */
        bool drops_a_build =
            form & BY_BUILD &&
            json_shared_keys(old, new) < later(json_object_size(old), json_object_size(new));

        if (json_shared_keys(old, new) > comparison->count && !drops_a_build)
            take_pairs(comparison, old, new);
        if (comparison->count == comparison->new->group_count)
            break;
    }
    if (!any_form)
        return FAIL(error, ERROR_USAGE,
                    "a file mixes hosts that have the same name and kernel but "
                    "other settings; give each its own --label");
    if (!comparison->count)
        return FAIL(error, ERROR_USAGE,
                    "nothing to compare: no configuration is in both files, with the "
                    "same settings, ring, wake path, exit tracing and emulated processor%s",
                    further_need(comparison));
    return true;
}

/* Reads the names and the values of KVM's binary statistics. */
#include "vmm/stats.h"

#include "vmm/uapi.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool read_at(int fd, void *buffer, size_t bytes, size_t offset)
{
    return pread(fd, buffer, bytes, (off_t)offset) == (ssize_t)bytes;
}

static void add_field(struct stats_layout *layout, const uint8_t *entry, size_t name_bytes)
{
    struct stat_field *field = &layout->fields[layout->field_count++];
    struct kvm_stats_desc desc;

    memcpy(&desc, entry, sizeof desc);
    memcpy(field->name, entry + sizeof desc,
           name_bytes < sizeof field->name ? name_bytes : sizeof field->name - 1);
    if ((desc.flags & KVM_STATS_TYPE_MASK) == KVM_STATS_TYPE_INSTANT)
        field->kind = STAT_INSTANT;
    else if ((desc.flags & KVM_STATS_TYPE_MASK) == KVM_STATS_TYPE_PEAK)
        field->kind = STAT_PEAK;
    field->first = desc.offset / sizeof(uint64_t);
    field->count = desc.size;
    if (field->first + field->count > layout->value_count)
        layout->value_count = field->first + field->count;
}

bool stats_describe(struct stats_layout *layout, int fd, struct error *error)
{
    struct kvm_stats_header header;

    if (!read_at(fd, &header, sizeof header, 0))
        return FAIL(error, ERROR_HOST, "cannot read the header of KVM's statistics");

    size_t entry_bytes = sizeof(struct kvm_stats_desc) + header.name_size;
    uint8_t *entries = calloc(header.num_desc, entry_bytes);

    *layout = (struct stats_layout){.fields = calloc(header.num_desc, sizeof *layout->fields),
                                    .data_offset = header.data_offset};

    bool ok = entries && layout->fields &&
              read_at(fd, entries, header.num_desc * entry_bytes, header.desc_offset);

    for (uint32_t i = 0; ok && i < header.num_desc; i++)
        add_field(layout, entries + i * entry_bytes, header.name_size);
    free(entries);
    if (!ok)
        return FAIL(error, ERROR_HOST, "cannot read the names of KVM's statistics");
    return true;
}

void stats_free(struct stats_layout *layout)
{
    free(layout->fields);
    *layout = (struct stats_layout){0};
}

const struct stat_field *stats_find(const struct stats_layout *layout, const char *name)
{
    for (uint32_t i = 0; i < layout->field_count; i++)
        if (!strcmp(layout->fields[i].name, name))
            return &layout->fields[i];
    return NULL;
}

bool stats_sample(const struct stats_layout *layout, int fd, uint64_t *values)
{
    return read_at(fd, values, layout->value_count * sizeof *values, layout->data_offset);
}

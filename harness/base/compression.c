/* The magic numbers and extensions of the usual compressors. */
#include "harness/base/compression.h"

#include "harness/base/memory.h"

#include <string.h>

static const struct {
    const char *program, *extension, *magic;
} compressors[] = {
    {"gzip", ".gz", "\x1f\x8b"},         {"bzip2", ".bz2", "BZh"},
    {"xz", ".xz", "\3757zXZ"},           {"zstd", ".zst", "\x28\xb5\x2f\xfd"},
    {"lz4", ".lz4", "\x04\x22\x4d\x18"},
};

const char *compressor_of(const void *start, size_t length)
{
    for (size_t i = 0; i < COUNT_OF(compressors); i++) {
        size_t magic_length = strlen(compressors[i].magic);

        if (length >= magic_length && !memcmp(start, compressors[i].magic, magic_length))
            return compressors[i].program;
    }
    return NULL;
}

const char *compressor_in_name(const char *path)
{
    const char *extension = strrchr(path, '.');

    for (size_t i = 0; extension && i < COUNT_OF(compressors); i++)
        if (!strcasecmp(extension, compressors[i].extension))
            return compressors[i].program;
    return NULL;
}

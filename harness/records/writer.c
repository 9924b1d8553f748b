/* Appends a line under a file lock, after mending what a killed run left. */
#include "harness/records/writer.h"

#include "harness/base/clock.h"
#include "harness/base/compression.h"
#include "harness/base/interrupt.h"
#include "harness/base/memory.h"
#include "harness/base/output.h"
#include "harness/base/units.h"
#include "harness/records/reader.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

/* Reads through a descriptor of its own: opening a pipe for reading too would hide its closing. */
static size_t read_part(const struct writer *writer, char *buffer, size_t bytes, off_t offset)
{
    int fd =
        open(is_stdout(writer->path) ? short_text("/dev/fd/%d", writer->fd).text : writer->path,
             O_RDONLY | O_CLOEXEC);
    ssize_t length = fd < 0 ? 0 : pread(fd, buffer, bytes, offset);

    if (fd >= 0)
        close(fd);
    return length > 0 ? (size_t)length : 0;
}

static off_t regular_size(int fd)
{
    struct stat status;

    return fstat(fd, &status) == 0 && S_ISREG(status.st_mode) ? status.st_size : -1;
}

static bool refuse_compressed(const char *path, const char *compressor, struct error *error)
{
    return FAIL(error, ERROR_USAGE,
                "records are plain text, and %s is for %s; name another file, or use -o - | %s",
                path, compressor, compressor);
}

static bool takes_plain_text(const struct writer *writer, struct error *error)
{
    char start[8];
    size_t length = regular_size(writer->fd) > 0 ? read_part(writer, start, sizeof start, 0) : 0;

    if (compressor_of(start, length))
        return refuse_compressed(writer->path, compressor_of(start, length), error);
    if (length && (start[0] == '<' || !strncmp(start, "schema,", earlier(length, 7))))
        return FAIL(error, ERROR_USAGE,
                    "%s is %s, so appending JSON would spoil it; name another file", writer->path,
                    start[0] == '<' ? "a page or XML" : "CSV");
    if (length >= 2 && (!start[0] || !start[1] || (uint8_t)start[0] >= 0xfe))
        return FAIL(error, ERROR_USAGE,
                    "%s is not UTF-8, so appending would spoil it; convert it or name another file",
                    writer->path);
    return true;
}

bool writer_open(struct writer *writer, const char *path, struct error *error)
{
    *writer = (struct writer){path, -1};
    if (!path)
        return true;
    if (compressor_in_name(path))
        return refuse_compressed(path, compressor_in_name(path), error);
    writer->fd = output_open_fd(path, O_APPEND, error);
    if (writer->fd >= 0 && takes_plain_text(writer, error))
        return true;
    writer_close(writer);
    return false;
}

static bool is_torn_record(const char *line, size_t length)
{
    static const char opening[] = "{\"schema\":";
    json_auto_t *whole = json_loadb(line, length, JSON_DISABLE_EOF_CHECK, NULL);

    return !whole && !memcmp(line, opening, earlier(length, strlen(opening)));
}

/* Drops half a record that a killed run left. Says whether other text lacks its last newline. */
static bool mend_tail(const struct writer *writer)
{
    off_t size = regular_size(writer->fd);
    char last;

    if (size <= 0 || !read_part(writer, &last, 1, size - 1) || last == '\n')
        return false;

    AUTO_FREE char *tail = allocate(MAX_RECORD_BYTES, 1);
    off_t tail_offset = size > MAX_RECORD_BYTES ? size - MAX_RECORD_BYTES : 0;
    size_t length = read_part(writer, tail, MAX_RECORD_BYTES, tail_offset);
    const char *newline = memrchr(tail, '\n', length);
    const char *line = newline ? newline + 1 : tail;
    size_t line_length = length - (size_t)(line - tail);

    if (!is_torn_record(line, line_length))
        return true;
    return ftruncate(writer->fd, size - (off_t)line_length) < 0;
}

/* Other runs may share the file, and must not take a record under way for a torn one. */
static bool lock_file(const struct writer *writer, struct error *error)
{
    for (unsigned naps = 0; flock(writer->fd, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK;
         naps++)
        if (!interrupt_nap(naps, "another process to unlock", writer->path, error))
            return FAIL_IN(error, "a record was not saved");
    return true;
}

bool writer_append(const struct writer *writer, const json_t *record, struct error *error)
{
    AUTO_FREE char *json = or_exit(json_dumps(record, RECORD_DUMP_FLAGS));
    AUTO_FREE char *line = formatted("%s\n", json);

    return writer_append_lines(writer, line, error);
}

bool writer_append_lines(const struct writer *writer, const char *lines, struct error *error)
{
    if (!writer->path)
        return true;
    if (!lock_file(writer, error))
        return false;

    AUTO_FREE char *text = formatted("%s%s", mend_tail(writer) ? "\n" : "", lines);
    off_t size = regular_size(writer->fd);
    bool ok = output_write(writer->fd, writer->path, text, strlen(text), error);

    if (ok && size >= 0 && fdatasync(writer->fd) < 0)
        ok = FAIL(error, ERROR_BROKE, "cannot write %s: %s", writer->path, strerror(errno));
    if (!ok && size >= 0 && ftruncate(writer->fd, size) < 0)
        error_prefix(error, "half a record is left");
    flock(writer->fd, LOCK_UN);
    return ok;
}

void writer_close(struct writer *writer)
{
    if (writer->path && writer->fd >= 0)
        close(writer->fd);
    writer->path = NULL;
}

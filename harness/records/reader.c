/*
 * Finds where each record begins and ends, and leaves its inside to Jansson. Memory so stays
 * bounded by one record, even when a whole file is one array.
 */
#include "harness/records/reader.h"

#include "harness/base/compression.h"
#include "harness/base/memory.h"
#include "harness/records/decoder.h"
#include "harness/records/record.h"

#include <ctype.h>
#include <errno.h>
#include <string.h>

struct scanner {
    struct reader *reader;
    struct decoder decoder;
    size_t line;
    size_t open_arrays;
    size_t first_line; /* of the record under way */
    size_t depth;
    bool in_string, escaped;
    size_t length;
    char record[MAX_RECORD_BYTES];
};

static bool check_record(const json_t *record, struct error *error)
{
    double schema = number_at(record, "schema");
    size_t status;

    if (schema > RECORD_SCHEMA)
        return FAIL(error, ERROR_USAGE,
                    "schema %g is newer than this spinvisor, which reads schema %d; "
                    "upgrade it",
                    schema, RECORD_SCHEMA);
    if (!(schema >= RECORD_SCHEMA))
        return FAIL(error, ERROR_USAGE, "not a spinvisor record: it has no \"schema\": %d",
                    RECORD_SCHEMA);
    if (!find_name(text_at(record, "status"), "status", name_in_array, status_names, &status,
                   error))
        return false;
    if (!*text_at(record, "config.lock") || !*text_at(record, "config.workload"))
        return FAIL(error, ERROR_USAGE,
                    "the record does not name its config.lock and config.workload");
    if (status == STATUS_OK && !(number_at(record, "result.ops_per_s") >= 0))
        return FAIL(error, ERROR_USAGE,
                    "the record is ok, but its result.ops_per_s is not a number from 0 up");
    return true;
}

static bool finish_record(struct scanner *scanner, struct error *error)
{
    json_error_t cause;
    json_auto_t *record = json_loadb(scanner->record, scanner->length, 0, &cause);

    if (!record && json_error_code(&cause) == json_error_numeric_overflow)
        record = json_loadb(scanner->record, scanner->length, JSON_DECODE_INT_AS_REAL, &cause);
    if (!record) {
        scanner->first_line += cause.line > 0 ? (size_t)cause.line - 1 : 0;
        return FAIL(error, ERROR_USAGE, "invalid JSON: %s", cause.text);
    }
    if (!check_record(record, error))
        return false;
    record_upgrade(record);
    scanner->reader->records++;
    scanner->reader->consume(scanner->reader->context, record);
    scanner->length = 0;
    return true;
}

static bool scan_inside(struct scanner *scanner, uint8_t byte, struct error *error)
{
    /* A pretty-printed record's first line is a brace and a line end. Ours have no second line. */
    bool begins_second_line = scanner->line == scanner->first_line + 1 && scanner->length > 3 &&
                              scanner->record[scanner->length - 1] == '\n';

    if (byte == '{' && begins_second_line)
        return FAIL(error, ERROR_USAGE, "the record is cut short; delete this line");
    if (scanner->length == MAX_RECORD_BYTES)
        return FAIL(error, ERROR_USAGE, "the record is longer than the limit of %d MiB",
                    MAX_RECORD_BYTES >> 20);
    scanner->record[scanner->length++] = (char)byte;
    if (scanner->in_string) {
        scanner->in_string = scanner->escaped || byte != '"';
        scanner->escaped = !scanner->escaped && byte == '\\';
        return true;
    }
    scanner->in_string = byte == '"';
    scanner->depth += byte == '{' || byte == '[';
    scanner->depth -= byte == '}' || byte == ']';
    if (scanner->depth > MAX_RECORD_DEPTH)
        return FAIL(error, ERROR_USAGE, "the record nests deeper than the limit of %d",
                    MAX_RECORD_DEPTH);
    return scanner->depth ? true : finish_record(scanner, error);
}

static bool scan_between(struct scanner *scanner, uint8_t byte, struct error *error)
{
    /* Concatenated files bring their byte-order marks along. 0x1e parts jq's --seq. */
    static const char ignored[] = " \t\r\n\xef\xbb\xbf\x1e";
    bool separates_records =
        memchr(ignored, byte, sizeof ignored - 1) || (byte == ',' && scanner->open_arrays);

    scanner->first_line = scanner->line;
    if (byte == '{')
        return scan_inside(scanner, byte, error);
    if (byte == '[' && scanner->open_arrays < MAX_RECORD_DEPTH)
        scanner->open_arrays++;
    else if (byte == ']' && scanner->open_arrays)
        scanner->open_arrays--;
    else if (!separates_records)
        return FAIL(error, ERROR_USAGE,
                    "expected a JSON record, as from -o or --format json, but found %s",
                    short_text(isprint(byte) ? "'%c'" : "byte 0x%02x", byte).text);
    return true;
}

/* A run that was killed as it wrote leaves half a line. That must not cost the lines before it. */
static bool finish_file(struct scanner *scanner, struct error *error)
{
    while (scanner->length && isspace((unsigned char)scanner->record[scanner->length - 1]))
        scanner->length--;
    if (scanner->open_arrays || memchr(scanner->record, '\n', scanner->length))
        return FAIL(error, ERROR_USAGE, "the file ends inside %s",
                    scanner->depth ? "this record" : "an array");
    scanner->reader->torn_line = scanner->depth ? scanner->first_line : 0;
    return true;
}

/* Copies the bytes that cannot change the scanner's state, and gives their number. */
static size_t scan_plain(struct scanner *scanner, const uint8_t *bytes, size_t length)
{
    static const bool is_special[256] = {
        ['{'] = 1, ['}'] = 1, ['['] = 1, [']'] = 1, ['\\'] = 1, ['\n'] = 1};
    bool in_string = scanner->in_string;
    size_t count = 0;

    if (!scanner->depth || scanner->escaped || length > MAX_RECORD_BYTES - scanner->length)
        return 0;
    for (; count < length && !is_special[bytes[count]]; count++)
        in_string ^= bytes[count] == '"';
    memcpy(scanner->record + scanner->length, bytes, count);
    scanner->length += count;
    scanner->in_string = in_string;
    return count;
}

static bool scan(struct scanner *scanner, struct error *error)
{
    struct decoder *decoder = &scanner->decoder;

    for (bool is_first = true; decoder_fill(decoder); is_first = false) {
        const char *compressor = is_first ? compressor_of(decoder->text, decoder->length) : NULL;

        if (compressor)
            return FAIL(error, ERROR_USAGE, "it is compressed with %s; unpack it, or use %s -dc",
                        compressor, compressor);
        for (size_t at = 0; at < decoder->length; at++) {
            at += scan_plain(scanner, decoder->text + at, decoder->length - 1 - at);

            uint8_t byte = decoder->text[at];
            bool ok = scanner->depth ? scan_inside(scanner, byte, error)
                                     : scan_between(scanner, byte, error);

            if (!ok)
                return false;
            scanner->line += byte == '\n';
        }
    }
    if (ferror(decoder->in))
        return FAIL(error, ERROR_USAGE, "cannot read it: %s", strerror(errno));
    return finish_file(scanner, error);
}

bool reader_read(struct reader *reader, FILE *in, const char *name, struct error *error)
{
    AUTO_FREE struct scanner *scanner = allocate(1, sizeof *scanner);

    scanner->reader = reader;
    scanner->decoder.in = in;
    scanner->line = scanner->first_line = 1;
    if (!scan(scanner, error))
        return FAIL_IN(error, "%s:%zu", name, scanner->first_line);
    return true;
}

bool reader_read_path(struct reader *reader, const char *path, struct error *error)
{
    if (!strcmp(path, "-"))
        return reader_read(reader, stdin, "stdin", error);

    FILE *in = fopen(path, "re");

    if (!in)
        return FAIL(error, ERROR_USAGE, "cannot open %s: %s", path, strerror(errno));

    bool ok = reader_read(reader, in, path, error);

    fclose(in);
    return ok;
}

/* Lays a table out as text, Markdown or HTML, and a row as CSV or JSON. */
#include "harness/base/table.h"

#include "harness/base/escape.h"
#include "harness/base/memory.h"

#include <stdarg.h>
#include <string.h>
#include <unistd.h>

bool is_terminal(FILE *out)
{
    const char *terminal = getenv("TERM");

    return isatty(fileno(out)) && !(terminal && !strcmp(terminal, "dumb"));
}

static void set_bold(FILE *out, bool on)
{
    const char *no_colour = getenv("NO_COLOR");

    if (is_terminal(out) && !(no_colour && *no_colour))
        fputs(on ? "\033[1m" : "\033[0m", out);
}

void table_column(struct table *table, const char *heading, bool is_numeric)
{
    *APPEND(table->is_numeric, table->column_count) = is_numeric;
    table_cell(table, heading);
}

void table_cell(struct table *table, const char *text)
{
    *APPEND(table->cells, table->cell_count) = copy_text(text);
}

void table_cells(struct table *table, ...)
{
    va_list cells;

    va_start(cells, table);
    for (const char *text; (text = va_arg(cells, const char *));)
        table_cell(table, text);
    va_end(cells);
}

struct table table_with(const char *headings)
{
    AUTO_FREE char *copy = copy_text(headings);
    char *rest = copy;
    struct table table = {0};

    for (const char *heading; (heading = strsep(&rest, "|"));) {
        bool is_numeric = *heading == '>';

        table_column(&table, heading + is_numeric, is_numeric);
    }
    return table;
}

void table_drop_unmeasured(struct table *table)
{
    struct table all = *table;
    AUTO_FREE bool *is_measured = allocate(all.column_count, sizeof *is_measured);

    for (size_t i = all.column_count; i < all.cell_count; i++)
        is_measured[i % all.column_count] |= *all.cells[i] && strcmp(all.cells[i], "n/a") != 0;
    table->column_count = table->cell_count = 0;
    for (size_t i = 0; i < all.column_count; i++)
        if (is_measured[i])
            table->is_numeric[table->column_count++] = all.is_numeric[i];
    for (size_t i = 0; i < all.cell_count; i++) {
        if (is_measured[i % all.column_count])
            table->cells[table->cell_count++] = all.cells[i];
        else
            free(all.cells[i]);
    }
}

static void print_aligned(const struct table *table, FILE *out)
{
    size_t columns = table->column_count;
    AUTO_FREE size_t *widths = allocate(columns, sizeof *widths);
    int owed = 0; /* spaces, written only when something follows them */

    for (size_t i = 0; i < table->cell_count; i++)
        if (plain_width(table->cells[i]) > widths[i % columns])
            widths[i % columns] = plain_width(table->cells[i]);
    set_bold(out, true);
    for (size_t i = 0; i < table->cell_count; i++) {
        size_t column = i % columns;
        int padding = (int)(widths[column] - plain_width(table->cells[i]));

        owed += table->is_numeric[column] ? padding : 0;
        if (*table->cells[i]) {
            fprintf(out, "%*s", owed, "");
            put_plain(out, table->cells[i]);
            owed = 0;
        }
        owed += 2 + (table->is_numeric[column] ? 0 : padding);
        if (i + 1 == columns)
            set_bold(out, false);
        if (column + 1 == columns) {
            fputc('\n', out);
            owed = 0;
        }
    }
}

static void print_csv_line(FILE *out, json_t *row, bool of_keys)
{
    const char *key, *separator = "";
    json_t *value;

    json_object_foreach (row, key, value) {
        AUTO_FREE char *text = json_shown(value);

        fputs(separator, out);
        put_csv(out, of_keys ? key : text);
        separator = ",";
    }
    fputc('\n', out);
}

void print_data_row(enum format format, FILE *out, json_t *row, size_t index, size_t count)
{
    if (format == FORMAT_JSON) {
        AUTO_FREE char *text = or_exit(json_dumps(row, RECORD_DUMP_FLAGS));

        fprintf(out, "%s%s%s", index ? "" : "[\n", text, index + 1 < count ? ",\n" : "\n]\n");
        return;
    }
    if (index == 0)
        print_csv_line(out, row, true);
    print_csv_line(out, row, false);
}

static void print_markdown(const struct table *table, FILE *out)
{
    for (size_t i = 0; i < table->cell_count; i++) {
        fputs("| ", out);
        put_markdown(out, table->cells[i]);
        fputs((i + 1) % table->column_count ? " " : " |\n", out);
        if (i + 1 != table->column_count)
            continue;
        for (size_t column = 0; column < table->column_count; column++)
            fputs(table->is_numeric[column] ? "| ---: " : "| --- ", out);
        fputs("|\n", out);
    }
    fputc('\n', out);
}

static void print_html(const struct table *table, FILE *out)
{
    fputs("<div class=\"scroll\"><table>\n", out);
    for (size_t i = 0; i < table->cell_count; i++) {
        size_t column = i % table->column_count;
        const char *tag = i < table->column_count ? "th" : "td";

        fprintf(out, "%s<%s%s>", column ? "" : "<tr>", tag,
                table->is_numeric[column] ? " class=\"n\"" : "");
        put_xml(out, table->cells[i]);
        fprintf(out, "</%s>%s", tag, column + 1 < table->column_count ? "" : "</tr>\n");
    }
    fputs("</table></div>\n", out);
}

void table_print(struct table *table, enum format format, FILE *out)
{
    if (format == FORMAT_MARKDOWN)
        print_markdown(table, out);
    else if (format == FORMAT_HTML)
        print_html(table, out);
    else
        print_aligned(table, out);
    for (size_t i = 0; i < table->cell_count; i++)
        free(table->cells[i]);
    free(table->cells);
    free(table->is_numeric);
    *table = (struct table){0};
}

static void print_block(enum format format, FILE *out, const char *text, bool is_heading)
{
    if (format == FORMAT_HTML) {
        fputs(is_heading ? "<h2>" : "<p>", out);
        put_xml(out, text);
        fputs(is_heading ? "</h2>\n" : "</p>\n", out);
    } else if (format == FORMAT_MARKDOWN) {
        fputs(is_heading ? "## " : "", out);
        put_markdown(out, text);
        fputs("\n\n", out);
    } else if (format == FORMAT_TABLE) {
        if (is_heading)
            set_bold(out, true);
        put_plain(out, text);
        if (is_heading)
            set_bold(out, false);
        fputc('\n', out);
    }
}

void print_heading(enum format format, FILE *out, const char *text)
{
    print_block(format, out, text, true);
}

void print_note(enum format format, FILE *out, const char *text, ...)
{
    AUTO_FREE char *note = NULL;
    va_list arguments;

    va_start(arguments, text);
    if (vasprintf(&note, text, arguments) < 0)
        note = NULL;
    va_end(arguments);
    print_block(format, out, or_exit(note), false);
}

void print_gap(enum format format, FILE *out)
{
    if (format == FORMAT_TABLE)
        fputc('\n', out);
}

# Reads C files, and needs none of their headers. It prints rows whose fields are parted by tabs:
#
#   code FILE LINE FIRST TEXT   a line of code, in the statement that begins on line FIRST
#   if FILE FROM TO TEXT        the lines that one branch of an #if covers
#   include FILE LINE NAME      the last part of an included file's name
#
# A line counts as code if it is inside a function, and is not just a comment, a label, a brace, or a
# declaration that is static or has no initialiser.

BEGIN { OFS = "\t" }

FNR == 1 { in_comment = in_directive = in_function = braces = parentheses = ifs = 0; last = ";" }

# Removes the comments from a line. Also replaces each string with 0, because a string may hold any text.
function without_comments(rest,    text, token, end) {
    for (text = ""; rest != "";) {
        if (in_comment) {
            if (!(end = index(rest, "*/")))
                return text
            rest = substr(rest, end + 2)
            in_comment = 0
        }
        if (!match(rest, /\/\*|\/\/|"([^"\\]|\\.)*"|'([^'\\]|\\.)*'/))
            return text rest
        token = substr(rest, RSTART, 2)
        text = text substr(rest, 1, RSTART - 1) (token ~ /^\// ? " " : "0")
        rest = token == "//" ? "" : substr(rest, RSTART + RLENGTH)
        in_comment = token == "/*"
    }
    return text
}

function trimmed(text) {
    gsub(/[ \t\r]+/, " ", text)
    gsub(/^ | $/, "", text)
    return text
}

function read_directive(text,    name) {
    sub(/^# */, "#", text)
    if (text ~ /^#(el|endif)/ && ifs)
        print "if", FILENAME, from[ifs], FNR, condition[ifs]
    if (text ~ /^#endif/ && ifs)
        ifs--
    if (text ~ /^#if/)
        ifs++
    if (text ~ /^#(if|el)/) {
        from[ifs] = FNR
        condition[ifs] = text ~ /^#else/ ? "the #else of " condition[ifs] : text
    }
    if (text ~ /^#include/ && split($0, name, /[<>"]/) > 1) {
        sub(/.*\//, "", name[2])
        print "include", FILENAME, FNR, name[2]
    }
}

# Tracks the braces, and returns the part of the text that is inside a function.
function body_in(text,    body, i, c) {
    for (i = 1; i <= length(text); i++) {
        c = substr(text, i, 1)
        if (c == "}" && braces && !--braces)
            in_function = 0
        if (in_function)
            body = body c
        if (c == "{" && !braces++)
            in_function = last == ")" || $0 ~ /^[{]/
        parentheses += (c == "(") - (c == ")" && parentheses)
        if (c != " ")
            last = c
    }
    return trimmed(body)
}

function is_compile_time_only(text) {
    return text ~ /^(static|extern|typedef|BUILD_BUG_ON|static_assert|_Static_assert)[ (]/
}

function is_declaration(text) {
    return text ~ /^[A-Za-z_][A-Za-z_0-9]*[ *]+[A-Za-z_]/ && text !~ /^(return|goto|else|do|case|asm|asm_inline|__asm__) |[{]/
}

function has_code(text) {
    sub(/^(case [^:]*|[A-Za-z_][A-Za-z_0-9]*):/, "", text)
    gsub(/for ?\( ?; ?; ?\)|while ?\((0|1|true)\)|[{};()]/, " ", text)
    return trimmed(text) !~ /^(else|do|fallthrough)?$/
}

{
    text = trimmed(without_comments($0))
    if (in_directive || text ~ /^#/) {
        if (!in_directive)
            read_directive(text)
        in_directive = $0 ~ /\\\r?$/
        next
    }
    if (text == "")
        next

    goes_on = parentheses || !was_complete || text ~ /^([?:|.^<>=\/%]|&[& ]|[-+*] |->)/
    was_in_function = in_function
    body = body_in(text)
    if (!goes_on || !was_in_function) {
        first = FNR
        never_runs = is_compile_time_only(body)
        declares = is_declaration(body)
    }
    if (body ~ /=/)
        declares = 0
    if (!never_runs && !declares && has_code(body))
        print "code", FILENAME, FNR, first, trimmed($0)
    was_complete = text ~ /([;{}:)]|(^|[} ])(else|do))$/

    # Both branches of an #if may have opened a brace.
    if ($0 ~ /^}/)
        in_function = braces = parentheses = 0
}

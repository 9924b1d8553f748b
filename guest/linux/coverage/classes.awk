# Classifies lines of code, and prints CLASS<tab>FILE<tab>LINE<tab>REASON<tab>TEXT for each.
# The classes are "not compiled", "never run" and "run". A changed file that is not compiled, and
# has no changed line of code, gets a row with line 0.
#
# Before each input, the variable "input" says what it holds. Each lock has these, in this order:
#
#   files         those of the tree that go into the lock
#   expansions    expansions.awk's rows
#   changed       changed.awk's rows. Without this input, every compiled line is classified
#   ran           the row numbers, from 0, of the lines in "lines" that ran
#   lines         blocks.awk's rows
#
# The variable "lock" names the lock. Last comes "code", with code.awk's rows.

BEGIN { FS = OFS = "\t"; NOT_COMPILED = 1; NEVER_RUN = 2; RUN = 3 }

input == "files" { is_lock_file[$1] = locks[lock] = 1 }
input == "expansions" { is_left_in[$1, $2] = 1 }
input == "changed" { is_changed[lock, $1, $2] = changed_files[$1] = 1 }
input == "ran" { has_run[lock, $1] = 1 }
input == "lines" { class_in[lock, $1, $2] = (lock, FNR - 1) in has_run ? RUN : NEVER_RUN }
input == "code" && $1 == "code" { code[++code_count] = $0 }
input == "code" && $1 == "if" { branches[$2, ++branch_count[$2]] = $0 }
input == "code" && $1 == "include" && $2 in is_lock_file { included_at[$4] = $2 SUBSEP $3 }

function any_is_left_in(file, from, to) {
    while (from <= to && !((file, from) in is_left_in))
        from++
    return from <= to
}

# Returns the condition of the widest #if branch around this line that the preprocessor removed entirely.
# Wider branches come later in the list.
function branch_that_is_off(file, line,    i, field, found) {
    for (i = 1; i <= branch_count[file]; i++) {
        split(branches[file, i], field)
        if (field[3] < line + 0 && line + 0 < field[4] && !any_is_left_in(file, field[3] + 0, field[4] + 0))
            found = field[5]
    }
    return found
}

function reason_for(file, line,    name, place, branch) {
    name = file
    sub(/.*\//, "", name)
    if (file in is_lock_file)
        branch = branch_that_is_off(file, line)
    else if (name in included_at && split(included_at[name], place, SUBSEP))
        branch = branch_that_is_off(place[1], place[2])
    if (branch != "")
        return (branch ~ /CONFIG_/ ? "an option rules out " : "the preprocessor rules out ") branch
    return file in is_lock_file ? "the compiler makes no code of it" : "the file is not one of the lock's"
}

# The compiler may put all of a statement on one of its lines.
function class_of(lock, file, line, first,    other) {
    if (!((lock, file, line) in class_in) && line > first && branch_that_is_off(file, line) != "")
        return NOT_COMPILED
    for (other = line; other >= first; other--)
        if ((lock, file, other) in class_in)
            return class_in[lock, file, other]
    for (other = line + 1; (file, other) in first_of && first_of[file, other] == first; other++)
        if ((lock, file, other) in class_in)
            return class_in[lock, file, other]
    return NOT_COMPILED
}

END {
    split("not compiled,never run,run", names, ",")
    for (i = 1; i <= code_count; i++) {
        split(code[i], field)
        first_of[field[2], field[3]] = field[4] + 0
    }
    for (i = 1; i <= code_count; i++) {
        split(code[i], field)
        best = 0
        for (lock in locks) {
            class = class_of(lock, field[2], field[3] + 0, field[4] + 0)
            if (class > best && (has_base ? (lock, field[2], field[3]) in is_changed : class != NOT_COMPILED))
                best = class
        }
        if (best) {
            print names[best], field[2], field[3], best == NOT_COMPILED ? reason_for(field[2], field[3]) : "", field[5]
            delete changed_files[field[2]]
        }
    }
    for (file in changed_files)
        if (!(file in is_lock_file))
            print names[NOT_COMPILED], file, 0, reason_for(file, 0), ""
}

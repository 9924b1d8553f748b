# Reads the preprocessor's output. For each line of the tree that is left in it, this prints
# FILE<tab>LINE<tab>SOURCE<tab>EXPANSION, both without their spaces.

function source_of(path, number,    count, line) {
    if (!(path in is_read)) {
        is_read[path] = 1
        while ((getline line <path) > 0)
            source[path, ++count] = line
        close(path)
    }
    return source[path, number]
}

function squeezed(text) {
    gsub(/[ \t]/, "", text)
    return text
}

/^# [0-9]+ "/ {
    number = $2
    split($0, part, "\"")
    file = path = part[2]
    is_in_tree = sub(/^.*\/LINUX(_BASE)?\/(tree\/)?/, "", file)
    next
}

is_in_tree && NF { print file "\t" number "\t" squeezed(source_of(path, number)) "\t" squeezed($0) }
{ number++ }

# shellcheck shell=bash
# Bash completion for spinvisor. It takes every word from the program's own --help.

_spinvisor_section() {
    "${COMP_WORDS[0]}" "$1" --help 2>/dev/null | sed -n "/^$2:/,/^\$/{/^ /p}"
}

_spinvisor() {
    local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]}
    local command=${COMP_WORDS[1]} words='' listed=''

    [[ $word != *,* ]] || listed=${word%,*},
    if ((COMP_CWORD == 1)); then
        words=$("${COMP_WORDS[0]}" --help | sed -n '/^Commands:/,/^$/s/^  \([a-z]*\) .*/\1/p')
    elif [[ $word == -* ]]; then
        words=$(_spinvisor_section "$command" Flags | cut -c 1-26 | grep -oE -- '--[a-z-]+')
    else
        case $previous in
        --lock | --baseline) words=$(_spinvisor_section run Locks) ;;
        --workload) words=$(_spinvisor_section run Workloads) ;;
        --tune) words=$(_spinvisor_section run Tunables | sed 's/.*://; s/[a-z-]\+/&=/g') ;;
        --pin | --ring | --wake | --ple | --exit-reasons | --format | --require)
            words=$(_spinvisor_section "$command" Flags |
                sed -n "s/ (default.*//; s/^  $previous [A-Z]* *\(.*: \)\?//p" | sed 's/,\| or / /g')
            ;;
        --only) words=$("${COMP_WORDS[0]}" smoke --list | awk 'NR > 1 { print $1 }' | uniq) ;;
        --events) words="none $("${COMP_WORDS[0]}" torture --list | awk 'NR > 1 { print $1 }')" ;;
        reproduce) words='consolidation tau pv-ticket sleepy lwp ipi' ;;
        esac
    fi
    mapfile -t COMPREPLY < <(compgen -P "$listed" -W "$words" -- "${word##*,}")
}

complete -o default -F _spinvisor spinvisor

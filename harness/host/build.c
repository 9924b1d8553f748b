/* Sums up the build ids that the linker left in the kernel and its modules. Any user can read them.
 */
#include "harness/host/build.h"

#include "harness/base/files.h"
#include "harness/base/hash.h"
#include "harness/base/memory.h"
#include "harness/emulate/channel.h"

#include <elf.h>
#include <fcntl.h>
#include <glob.h>
#include <inttypes.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

/* 0 if the file has none. Its other notes will not do, since Xen's have moved with each boot. */
static uint64_t build_id_in(const char *path)
{
    char notes[4096];
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t length = read(fd, notes, sizeof notes);
    Elf64_Nhdr note;

    close(fd);
    for (size_t at = 0; length > 0 && at + sizeof note <= (size_t)length;) {
        memcpy(&note, notes + at, sizeof note);

        size_t name = at + sizeof note;
        size_t id = name + roundup((size_t)note.n_namesz, sizeof(Elf64_Word));

        at = id + roundup((size_t)note.n_descsz, sizeof(Elf64_Word));
        if (at <= (size_t)length && note.n_type == NT_GNU_BUILD_ID &&
            note.n_namesz == sizeof ELF_NOTE_GNU &&
            !strncmp(notes + name, ELF_NOTE_GNU, note.n_namesz))
            return hash_bytes(notes + id, note.n_descsz);
    }
    return 0;
}

/* `marker` is a file that only a loaded module or an active patch has, in a folder of its name. */
static bool add_modules(uint64_t *sum, const char *root, const char *marker)
{
    AUTO_FREE char *pattern = formatted("%s%s", root, marker);
    glob_t found = {0};
    bool is_complete = true;

    glob(pattern, 0, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        char *folder = found.gl_pathv[i];

        *strrchr(folder, '/') = '\0';

        AUTO_FREE char *path =
            formatted("%s/sys/module%s/notes/.note.gnu.build-id", root, strrchr(folder, '/'));
        uint64_t id = build_id_in(path);

        is_complete &= id != 0;
        *sum += hash_mixed(id);
    }
    globfree(&found);
    return is_complete;
}

/* Without CONFIG_KALLSYMS a module shows no id. Under --emulate, checksums of the files make up for
 * it. */
struct short_text kvm_build_read(const char *root)
{
    AUTO_FREE char *kernel_notes = formatted("%s/sys/kernel/notes", root);
    uint64_t sum = build_id_in(kernel_notes);
    bool is_known = sum != 0;
    char checksum[64];

    is_known &= add_modules(&sum, root, "/sys/module/kvm*/coresize");
    is_known &= add_modules(&sum, root, "/sys/kernel/livepatch/*/enabled");
    if (read_text(checksum, sizeof checksum, "%s" CHECKSUM_FILE, root))
        sum += hash_bytes(checksum, strlen(checksum));
    else if (!is_known)
        return (struct short_text){""};
    return short_text("%012" PRIx64, hash_mixed(sum) >> 16);
}

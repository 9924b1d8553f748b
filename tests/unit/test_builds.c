/* host.kvm_build, on a made-up sysfs. */
#include "harness/base/memory.h"
#include "harness/host/build.h"
#include "tests/unit/suites.h"

#include <elf.h>
#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>

static char root[] = "/tmp/spinvisor-builds.XXXXXX";

static FILE *create(const char *name)
{
    AUTO_FREE char *path = formatted("%s%s", root, name);

    for (char *slash = path + strlen(root); (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        ck_assert(mkdir(path, 0700) == 0 || errno == EEXIST);
        *slash = '/';
    }
    return or_exit(fopen(path, "w"));
}

/* As in a real kernel, a note of Xen's that holds an address comes first. */
static void write_notes(const char *name, uint32_t address, uint32_t id)
{
    struct {
        Elf64_Nhdr header;
        char name[4];
        uint32_t value;
    } notes[] = {{{4, 4, NT_GNU_BUILD_ID}, "Xen", address}, {{4, 4, NT_GNU_BUILD_ID}, "GNU", id}};
    FILE *out = create(name);

    fwrite(notes, sizeof notes, 1, out);
    fclose(out);
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status;
    (void)type;
    (void)place;
    return remove(path);
}

static bool has_changed(struct short_text *last)
{
    struct short_text before = *last;

    *last = kvm_build_read(root);
    ck_assert_uint_eq(strlen(last->text), 12);
    return strcmp(before.text, last->text) != 0;
}

START_TEST(build_changes_with_the_code_and_nothing_else)
{
    struct short_text last = {""};

    ck_assert(mkdtemp(root));
    ck_assert_str_eq(kvm_build_read(root).text, "");
    write_notes("/sys/kernel/notes", 1, 1);
    ck_assert(has_changed(&last));
    write_notes("/sys/kernel/notes", 2, 1);
    fclose(create("/sys/module/ext4/coresize"));
    fclose(create("/sys/module/kvm/uevent")); /* built in */
    ck_assert(!has_changed(&last));
    write_notes("/sys/kernel/notes", 2, 2);
    ck_assert(has_changed(&last));
    fclose(create("/sys/module/kvm_intel/coresize"));
    ck_assert_str_eq(kvm_build_read(root).text, "");
    for (uint32_t id = 3; id < 5; id++) {
        write_notes("/sys/module/kvm_intel/notes/.note.gnu.build-id", 0, id);
        ck_assert(has_changed(&last));
    }
    fclose(create("/sys/kernel/livepatch/fix/enabled"));
    write_notes("/sys/module/fix/notes/.note.gnu.build-id", 0, 5);
    ck_assert(has_changed(&last));
    nftw(root, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

Suite *builds_suite(void)
{
    Suite *suite = suite_create("builds");

    add_tests(add_case(suite, "builds"), build_changes_with_the_code_and_nothing_else, 1);
    return suite;
}
